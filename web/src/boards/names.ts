/** A name for a link or a file, made from a title: "Sales by région" gives `sales-by-région`. */
export function slug(title: string, fallback: string): string {
  const words = title.toLowerCase().match(/[\p{L}\p{M}\p{N}_]+/gu) ?? [];
  return Array.from(words.join("-")).slice(0, 80).join("") || fallback;
}

/** `wanted`, or else that with the first number that makes it free. */
export function freeName(wanted: string, taken: readonly string[], joint = "-"): string {
  const used = new Set(taken.map((name) => name.toLowerCase()));
  let name = wanted;
  for (let number = 2; used.has(name.toLowerCase()); number++) name = `${wanted}${joint}${number}`;
  return name;
}
