import { BASE, type LatticeNode } from "./lattice";

export interface Box {
  left: number;
  top: number;
  width: number;
  height: number;
}

export interface LatticeLayout {
  boxes: Map<string, Box>;
  height: number;
  /** Nodes are chips without their attributes, because cards would not fit. */
  dense: boolean;
}

const CARD = { narrowest: 120, widest: 200, height: 88, gap: 10, layerGap: 44 };
const CHIP = { narrowest: 76, widest: 76, height: 26, gap: 8, layerGap: 40 };
const MOST_CARDS = 40;
const BASE_SIZE = { width: 220, height: 48 };

/** One layer for each depth. Nodes sit near their parents, and a layer too wide for the frame wraps. */
export function layOut(nodes: LatticeNode[], frameWidth: number): LatticeLayout {
  const dense = nodes.length > MOST_CARDS;
  const { narrowest, widest, height, gap, layerGap } = dense ? CHIP : CARD;
  const boxes = new Map<string, Box>([[BASE, { left: (frameWidth - BASE_SIZE.width) / 2, top: 0, ...BASE_SIZE }]]);
  const centreOf = (key: string): number => {
    const box = boxes.get(key);
    return box ? box.left + box.width / 2 : 0;
  };
  const pull = ({ parents }: LatticeNode): number =>
    parents.reduce((sum, key) => sum + centreOf(key), 0) / parents.length;

  let bottom = BASE_SIZE.height;
  for (let depth = 1; nodes.some((node) => node.depth === depth); depth++) {
    const layer = nodes
      .filter((node) => node.depth === depth)
      .sort((a, b) => pull(a) - pull(b) || (a.pick ?? nodes.length) - (b.pick ?? nodes.length));
    const lines = Math.ceil(layer.length / Math.max(1, Math.floor(frameWidth / (narrowest + gap))));
    const perLine = Math.ceil(layer.length / lines);
    const slot = Math.min(frameWidth / perLine, widest * 1.5);
    const width = Math.min(widest, slot - gap);
    const wanted = layer.reduce((sum, node) => sum + pull(node), 0) / layer.length - (slot * perLine) / 2;
    const start = Math.max(0, Math.min(frameWidth - slot * perLine, wanted));
    for (const [position, { key }] of layer.entries()) {
      // Filled column by column, so that wrapping keeps the order from left to right.
      const [column, line] = [Math.floor(position / lines), position % lines];
      const left = start + column * slot + (slot - width) / 2;
      boxes.set(key, { left, top: bottom + layerGap + line * (height + gap), width, height });
    }
    bottom += layerGap + lines * (height + gap) - gap;
  }
  return { boxes, height: bottom, dense };
}

export function edgePath(parent: Box, child: Box): string {
  const [x0, y0] = [parent.left + parent.width / 2, parent.top + parent.height];
  const [x1, y1] = [child.left + child.width / 2, child.top];
  const middle = (y0 + y1) / 2;
  return `M${x0},${y0}C${x0},${middle} ${x1},${middle} ${x1},${y1}`;
}
