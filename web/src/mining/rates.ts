import type { TreeNode } from "../api/types";

type Counted = Pick<TreeNode, "rows" | "counts">;

/** Of two classes, the rarer is what people ask about: who leaves, and which flights are late. */
export function firstWatched(counts: number[]): number | undefined {
  return counts.length === 2 ? counts.lastIndexOf(Math.min(...counts)) : undefined;
}

/** A class's rate in a node, as a multiple of its rate in all rows. */
export function liftOf(node: Counted, root: Counted, place: number): number {
  const rate = ({ counts, rows }: Counted): number => (counts[place] ?? 0) / rows;
  return rate(root) > 0 ? rate(node) / rate(root) : 1;
}
