import type { ReactNode } from "react";

import type { Route } from "../api/types";
import { HOTTEST, Swatch } from "../fragments/FragmentMap";

/** The fragments of a fact table as one strip, in the order in which they are stored. */
export function TableFragments({ route: { fragments, fragments_total } }: { route: Route }): ReactNode {
  const read = new Set(fragments);
  const runs: { isRead: boolean; length: number }[] = [];
  for (let fragment = 0; fragment < fragments_total; fragment++) {
    const last = runs.at(-1);
    if (last?.isRead === read.has(fragment)) last.length++;
    else runs.push({ isRead: read.has(fragment), length: 1 });
  }
  return (
    <figure className="stack tight">
      <div
        className="fragment-strip"
        role="img"
        aria-label={`Fragments of the fact table, of which ${read.size} of ${fragments_total} were read`}
      >
        {runs.map(({ isRead, length }, place) => (
          <i key={place} className={`swatch heat-${isRead ? HOTTEST : 0}`} style={{ flexGrow: length }} />
        ))}
      </div>
      <figcaption className="fragment-caption small">
        <span className="grow muted">The fact table is stored in fragments, along the filters of its queries.</span>
        <span className="heat-legend">
          <Swatch heat={HOTTEST} /> Read <Swatch heat={0} /> Skipped
        </span>
      </figcaption>
    </figure>
  );
}
