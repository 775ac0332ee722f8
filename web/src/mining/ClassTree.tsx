import { type ReactNode, useState } from "react";

import type { TreeNode } from "../api/types";
import { counted, percent, ratio } from "../format/quantities";
import { Card } from "../ui/Card";
import { Select } from "../ui/Select";
import { valueText } from "./modelText";
import { firstWatched, liftOf } from "./rates";
import { TreePicture } from "./TreePicture";

/** The commonest classes get a colour each, and the rest share the last. */
const COLOURS = 8;

export function ClassTree({ tree, classes }: { tree: TreeNode; classes: string[] }): ReactNode {
  const commonest = classes.map((_, place) => place).toSorted((a, b) => (tree.counts[b] ?? 0) - (tree.counts[a] ?? 0));
  const coloured = commonest.slice(0, COLOURS);
  const [watched, setWatched] = useState(firstWatched(tree.counts));

  const figuresOf = (node: TreeNode): ReactNode => {
    const { rows, counts } = node;
    const place = watched ?? counts.indexOf(Math.max(...counts));
    return (
      <>
        <span className="class-mix" aria-hidden>
          {coloured.map((one, colour) => (
            <span key={one} className={`class-${colour}`} style={{ width: `${(100 * (counts[one] ?? 0)) / rows}%` }} />
          ))}
        </span>
        <span className="node-rate small">
          <span className="ellipsis">
            {percent(counts[place] ?? 0, rows)} {classes[place]}
          </span>{" "}
          {node !== tree && <strong>{ratio(liftOf(node, tree, place))}</strong>}
        </span>
        <span className="muted small">{counted(rows, "row")}</span>
      </>
    );
  };
  return (
    <Card
      title="Tree"
      summary="Each node has a class's rate, and its multiple of the rate in all rows. Pick a question to open or close it."
      actions={
        <Select
          label="Rate of"
          labelAt="left"
          options={[
            ["", "Each node's commonest"],
            ...commonest.map((place) => [String(place), classes[place] ?? ""] as const),
          ]}
          value={String(watched ?? "")}
          onChange={(value) => setWatched(value === "" ? undefined : Number(value))}
        />
      }
    >
      <ul className="row class-legend" aria-label="Classes">
        {coloured.map((place, colour) => (
          <li key={place} className="ellipsis">
            <span className={`swatch class-${colour}`} />
            {classes[place]} <span className="muted">{percent(tree.counts[place] ?? 0, tree.rows)}</span>
          </li>
        ))}
      </ul>
      <TreePicture node={tree} answerOf={(node) => valueText(node.class)} figuresOf={figuresOf} />
    </Card>
  );
}
