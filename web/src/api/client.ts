import createClient from "openapi-fetch";

import type { paths } from "../../generated/schema";
import { createSavedStore } from "../browser/store";
import { cache } from "./cache";
import type { ErrorDetail } from "./types";

export class ApiError extends Error {
  readonly code: string;
  readonly hint: string | undefined;

  constructor({ code, message, hint }: ErrorDetail) {
    super(message);
    this.code = code;
    this.hint = hint ?? undefined;
  }
}

/** The one that the user signed in with. All tabs share it. */
export const token = createSavedStore<string | null>("localStorage", "token", null);

function tokenInLink(): string | null {
  return new URLSearchParams(/^#\/boards\/[^?]+\?(.*)/.exec(location.hash)?.[1]).get("token");
}

/** The one in a board's link. It serves this page in place of the user's, and is never stored. */
export const linkToken = tokenInLink();

// What was fetched with one token must not be shown under another.
window.addEventListener("hashchange", () => {
  if (tokenInLink() !== linkToken) location.reload();
});

/** A header is bytes, and the server compares them with the token's UTF-8. */
export function bearer(secret: string): string {
  return `Bearer ${String.fromCharCode(...new TextEncoder().encode(secret))}`;
}

export const ACCESS_KEY = ["access"];

async function failureOf(response: Response): Promise<ApiError> {
  // A proxy in front of the server may answer with a page of its own.
  const body = (await response.json().catch(() => null)) as { error?: ErrorDetail } | null;
  return new ApiError(body?.error ?? { code: "http", message: `the server answered with status ${response.status}` });
}

export const api = createClient<paths>();

api.use({
  onRequest({ request }) {
    const secret = linkToken ?? token.get();
    if (secret !== null && !request.headers.has("Authorization")) request.headers.set("Authorization", bearer(secret));
  },
  async onResponse({ response, schemaPath }) {
    if (response.ok) return;
    if (response.status === 401 && schemaPath !== "/api/v1/access") {
      void cache.invalidateQueries({ queryKey: ACCESS_KEY });
    }
    throw await failureOf(response);
  },
  onError({ request }) {
    if (request.signal.aborted) return;
    return new ApiError({ code: "unreachable", message: "the server does not answer", hint: "Check that it runs." });
  },
});

/** Failures are thrown above, so a call that returns has a body. */
export async function bodyOf<T>(call: Promise<{ data?: T }>): Promise<T> {
  return (await call).data as T;
}

/** Request options that send a file as it is. The schema can only call such a body a string. */
export function fileBody(
  file: File,
  contentType: string,
): { body: string; bodySerializer: () => File; headers: Record<string, string> } {
  return { body: file.name, bodySerializer: () => file, headers: { "Content-Type": contentType } };
}
