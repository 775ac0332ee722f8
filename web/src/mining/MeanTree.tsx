import type { ReactNode } from "react";

import type { MeanNode } from "../api/types";
import { counted, figureLike } from "../format/quantities";
import { Card } from "../ui/Card";
import { TreePicture } from "./TreePicture";

function furthestFrom(mean: number, { mean: own, split }: MeanNode): number {
  const below = split ? [furthestFrom(mean, split.yes), furthestFrom(mean, split.no)] : [];
  return Math.max(Math.abs(own - mean), ...below);
}

/** A regression tree. */
export function MeanTree({ tree }: { tree: MeanNode }): ReactNode {
  const furthest = furthestFrom(tree.mean, tree);
  const figure = (value: number): string => figureLike(value, furthest || tree.deviation || Math.abs(tree.mean));
  const figuresOf = (node: MeanNode): ReactNode => {
    const difference = node.mean - tree.mean;
    const width = furthest > 0 ? (50 * Math.abs(difference)) / furthest : 0;
    const [side, marginLeft] = difference < 0 ? ["class-2", 50 - width] : ["class-1", 50];
    return (
      <>
        <span className="class-mix" aria-hidden>
          <span className={side} style={{ width: `${width}%`, marginLeft: `${marginLeft}%` }} />
        </span>
        <span className="node-rate mean small">
          <span>
            {node.split && `${figure(node.mean)} `}± {figure(node.deviation)}
          </span>{" "}
          {node !== tree && <strong>{`${difference < 0 ? "−" : "+"}${figure(Math.abs(difference))}`}</strong>}
        </span>
        <span className="muted small">{counted(node.rows, "row")}</span>
      </>
    );
  };
  return (
    <Card
      title="Tree"
      summary={`Each node has its mean ± the standard deviation, and the mean's distance from ${figure(tree.mean)}, that of all rows. Pick a question to open or close it.`}
    >
      <TreePicture node={tree} answerOf={({ mean }) => figure(mean)} figuresOf={figuresOf} />
    </Card>
  );
}
