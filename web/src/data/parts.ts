/** The files of one upload, and the table that they suggest. */

export interface Part {
  file: File;
  /** From the folder that was dropped or chosen, so that its `key=value` folders become columns. */
  path: string;
}

export const COMPRESSION = /\.(gz|zst|zstd|zip)$/i;

/** As `tessera load` names it. */
export function defaultTableName(fileName: string): string {
  return fileName
    .replace(COMPRESSION, "")
    .replace(/\.[^.]*$/, "")
    .replace(/[^\p{L}\p{N}]/gu, "_");
}

export function isInFolder({ path }: Pick<Part, "path">): boolean {
  return path.includes("/");
}

const NOT_DATA = /(\.(tmp|temp|part|partial|crdownload|inprogress|_copying_|crc|swp|md|log)|~|_\$folder\$)$/i;

function isHidden(name: string): boolean {
  return /^[.~]/.test(name) || (name.startsWith("_") && !name.includes("="));
}

/** What `tessera load` passes over in a folder, such as `_SUCCESS`, `.DS_Store`, a README and Spark's empty parts. */
export function isClutter({ path, file }: Part): boolean {
  return isInFolder({ path }) && (path.split("/").slice(1).some(isHidden) || NOT_DATA.test(path) || file.size === 0);
}

/** Their folder's name, or else what their own names start with: `sales` for sales-2023.csv and sales-2024.csv. */
export function sharedTableName(paths: string[]): string {
  const tops = paths.map((path) => path.split("/")[0] ?? "");
  const names = tops.map(defaultTableName);
  const [first = ""] = names;
  if (tops[0]?.includes("=") && paths[0]?.includes("/")) return "";
  if (names.every((name) => name === first)) return first;
  const words = first.split(/(?=_|(?<!\d)\d)/);
  const isShared = (length: number): boolean => names.every((name) => name.startsWith(words.slice(0, length).join("")));
  const length = words.findLastIndex((_, index) => isShared(index + 1)) + 1;
  return words.slice(0, length).join("").replace(/_+$/, "") || first;
}
