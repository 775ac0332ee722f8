import { api, bodyOf, fileBody } from "../api/client";
import type { LoadOptions, LoadReport } from "../api/types";
import { type Cell, parseExactly } from "../format/cells";
import { COMPRESSION, isInFolder, type Part } from "./parts";

export type Upload = Omit<LoadReport, "preview"> & { preview?: Cell[][] | null };

/** The ending settles what the first characters cannot: a CSV file may start with a bracket. */
function contentTypeOf({ name }: File): string {
  const plainName = name.replace(COMPRESSION, "");
  if (/\.[ct]sv$/i.test(plainName)) return "text/csv";
  return /\.(ndjson|jsonl)$/i.test(plainName) ? "application/x-ndjson" : "application/octet-stream";
}

/** Only a form can carry several files, or a file's path. */
function bodyFor(parts: Part[]): { body: string; bodySerializer: () => BodyInit } {
  const [only] = parts;
  if (only && parts.length === 1 && !isInFolder(only)) return fileBody(only.file, contentTypeOf(only.file));
  const form = new FormData();
  for (const { file, path } of parts) form.append("file", new Blob([file], { type: contentTypeOf(file) }), path);
  return { body: "form", bodySerializer: () => form };
}

/** Loads all the parts into one table in one commit, or none. */
export async function upload(
  parts: Part[],
  table: string,
  options: LoadOptions,
  signal?: AbortSignal,
): Promise<Upload> {
  const params = { path: { name: table }, query: options };
  const call = api.POST("/api/v1/tables/{name}/rows", { params, signal, parseAs: "text", ...bodyFor(parts) });
  return parseExactly(await bodyOf(call)) as Upload;
}
