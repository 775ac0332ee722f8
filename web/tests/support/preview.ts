import { preview } from "vite";

import { apiProxy } from "../../proxy.config";

/** The server's policy. Nothing replaces the placeholder here, so it stands as the nonce. */
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self' 'nonce-__CSP_NONCE__'; img-src 'self' data:; " +
  "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/** Serves dist/ in front of a server, so that a change can be tested without building the binary anew. */
export async function startPreview(server: string): Promise<{ url: string; close: () => Promise<void> }> {
  const started = await preview({
    configFile: false,
    logLevel: "silent",
    preview: { host: "127.0.0.1", port: 0, proxy: apiProxy(server), headers: { "Content-Security-Policy": POLICY } },
  });
  return { url: new URL(started.resolvedUrls?.local[0] ?? "").origin, close: () => started.close() };
}
