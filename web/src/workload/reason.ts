import { sentence } from "../format/sentence";

/** Why no view served, without the server's pointers to commands and routes: the dashboard has buttons for those. */
export function reasonText(reason: string): string {
  return sentence(reason.replace(/ \((?:`tessera [^`]*`|POST \/api\/[^)]*)\)/g, ""));
}
