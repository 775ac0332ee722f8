import { hierarchy, treemap, treemapBinary } from "d3-hierarchy";

import type { Fragment } from "../api/types";

export interface Tile {
  fragment: Fragment;
  left: number;
  top: number;
  width: number;
  height: number;
}

type Branch = Fragment | { children: Fragment[] };

/** Tiles are laid out in a frame this much taller and then squeezed, which makes them wide enough for text. */
const STRETCH = 2;

/** Areas follow rows. The binary tiling keeps the order, so fragments from one cut stay side by side. */
export function tile(fragments: Fragment[], width: number, height: number): Tile[] {
  const root = hierarchy<Branch>({ children: fragments }).sum((branch) => ("rows" in branch ? branch.rows : 0));
  const gap = fragments.length > 8000 ? 0 : fragments.length > 150 ? 1 : 2;
  const laidOut = treemap<Branch>()
    .tile(treemapBinary)
    .size([width + gap, (height + gap) * STRETCH])(root);
  return laidOut.leaves().flatMap(({ data, x0, y0, x1, y1 }) =>
    "rows" in data
      ? [
          {
            fragment: data,
            left: x0,
            top: y0 / STRETCH,
            width: Math.max(0, x1 - x0 - gap),
            height: Math.max(0, (y1 - y0) / STRETCH - gap),
          },
        ]
      : [],
  );
}
