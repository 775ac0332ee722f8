import { api, bodyOf, fileBody } from "../api/client";
import type { LoadOptions, LoadReport } from "../api/types";

const COMPRESSION = /\.(gz|zst|zstd)$/i;

/** As `tessera load` names it. */
export function defaultTableName(fileName: string): string {
  return fileName
    .replace(COMPRESSION, "")
    .replace(/\.[^.]*$/, "")
    .replace(/[^\p{L}\p{N}]/gu, "_");
}

/** The ending settles what the first characters cannot: a CSV file may start with a bracket. */
function contentTypeOf({ name }: File): string {
  const plainName = name.replace(COMPRESSION, "");
  if (/\.[ct]sv$/i.test(plainName)) return "text/csv";
  return /\.(ndjson|jsonl)$/i.test(plainName) ? "application/x-ndjson" : "application/octet-stream";
}

export function upload(file: File, table: string, options: LoadOptions, signal?: AbortSignal): Promise<LoadReport> {
  const params = { path: { name: table }, query: options };
  return bodyOf(api.POST("/api/v1/tables/{name}/rows", { params, signal, ...fileBody(file, contentTypeOf(file)) }));
}
