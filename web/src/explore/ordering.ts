/** The order of a pivot's headings. */

import { type Cell, cellOrder } from "../format/cells";
import type { Axis, Member } from "./pivot";

/** Compares two headings that differ only in their last member. */
export type SiblingOrder = (a: Member[], b: Member[]) => number;

/** NULL stays last in either direction. */
function directed(type: string, descending: boolean): (a: Cell, b: Cell) => number {
  const order = cellOrder(type);
  return (a, b) => (descending && a !== null && b !== null ? order(b, a) : order(a, b));
}

/** `types` are those of the axis's fields. */
export function byMember(types: string[], descending = false): SiblingOrder {
  const orders = types.map((type) => directed(type, descending));
  return (a, b) => {
    const [left = null, right = null] = [a.at(-1), b.at(-1)];
    // The collation takes "01" and "1" for equal, but their rows must not mingle.
    return orders[a.length - 1]?.(left, right) || (String(left) < String(right) ? -1 : 1);
  };
}

export function byValue(
  valueOf: (members: Member[]) => Cell,
  type: string,
  descending: boolean,
  tieBreak: SiblingOrder,
): SiblingOrder {
  const order = directed(type, descending);
  return (a, b) => order(valueOf(a), valueOf(b)) || tieBreak(a, b);
}

/** A subtotal comes before its rows and after its columns. The total comes last. */
export function ordered<T extends { members: Member[] }>(headings: T[], axis: Axis, siblings: SiblingOrder): T[] {
  return headings.toSorted(({ members: a }, { members: b }) => {
    const level = a.findIndex((member, position) => position < b.length && member !== b[position]);
    if (level >= 0) return siblings(a.slice(0, level + 1), b.slice(0, level + 1));
    const outerFirst = axis === "rows" && a.length > 0 && b.length > 0;
    return outerFirst ? a.length - b.length : b.length - a.length;
  });
}
