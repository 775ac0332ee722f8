import { type ReactNode, useState } from "react";

import type { TreeNode } from "../api/types";
import { counted, percent } from "../format/quantities";
import { Card } from "../ui/Card";
import { valueText } from "./modelText";

/** The levels that are open at first. A tree may have thousands of nodes. */
const OPEN_LEVELS = 4;
/** The commonest classes get a colour each, and the rest share the last. */
const COLOURS = 8;

export function TreePicture({ tree, classes }: { tree: TreeNode; classes: string[] }): ReactNode {
  const commonest = classes.map((_, place) => place).toSorted((a, b) => (tree.counts[b] ?? 0) - (tree.counts[a] ?? 0));
  const coloured = commonest.slice(0, COLOURS);
  const legend = (
    <ul className="row class-legend" aria-label="Classes">
      {coloured.map((place, colour) => (
        <li key={place} className="ellipsis">
          <span className={`class-${colour}`} />
          {classes[place]}
        </li>
      ))}
    </ul>
  );
  return (
    <Card title="Tree" summary="Each bar is the mix of classes there. Pick a question to open or close it.">
      {legend}
      <div className="tree-picture" tabIndex={0} role="group" aria-label="Questions and answers">
        <ul>
          <Branch node={tree} depth={0} coloured={coloured} />
        </ul>
      </div>
    </Card>
  );
}

interface BranchProps {
  node: TreeNode;
  depth: number;
  coloured: number[];
  answer?: "yes" | "no";
}

function Branch({ node, depth, coloured, answer }: BranchProps): ReactNode {
  const [isOpen, setOpen] = useState(depth < OPEN_LEVELS);
  const { split, rows, counts } = node;
  const mix = (
    <span className="class-mix" aria-hidden>
      {coloured.map((place, colour) => (
        <span key={place} className={`class-${colour}`} style={{ width: `${(100 * (counts[place] ?? 0)) / rows}%` }} />
      ))}
    </span>
  );
  return (
    <li>
      {answer && <span className="answer muted small">{answer}</span>}
      {split ? (
        <button className="tree-node" title={split.condition} aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          <span className="question">{split.condition}</span>
          {mix}
          <span className="muted small">
            {counted(rows, "row")}
            {!isOpen && " · more…"}
          </span>
        </button>
      ) : (
        <div className="tree-node leaf" title={valueText(node.class)}>
          <strong className="question">{valueText(node.class)}</strong>
          {mix}
          <span className="muted small">
            {percent(Math.max(...counts), rows)} of {counted(rows, "row")}
          </span>
        </div>
      )}
      {split && isOpen && (
        <ul>
          <Branch node={split.yes} depth={depth + 1} coloured={coloured} answer="yes" />
          <Branch node={split.no} depth={depth + 1} coloured={coloured} answer="no" />
        </ul>
      )}
    </li>
  );
}
