/** Places tables in columns: facts on the left, and each dimension to the right of the tables that refer to it. */

import type { Catalog, Column, Relationship, Table } from "../api/types";

export const HEADER_PIXELS = 34;
export const LINE_PIXELS = 21;
const GAP = { across: 72, down: 16 };
const FEWEST_LINES = 3;

export interface TableBox {
  table: Table;
  /** Its keys, and as many other columns as there is room for. */
  shown: Column[];
  keys: Set<string>;
  box: { left: number; top: number; width: number; height: number };
}

export interface SchemaLayout {
  boxes: TableBox[];
  edges: { path: string; relationship: Relationship }[];
  width: number;
  height: number;
}

function keysOf({ name }: Table, relationships: Relationship[]): Set<string> {
  return new Set(
    relationships.flatMap(({ from_table, from_columns, to_table, to_columns }) => [
      ...(from_table === name ? from_columns : []),
      ...(to_table === name ? to_columns : []),
    ]),
  );
}

/** Tables that refer to each other stay one column apart, in the order in which they were met. */
function layersOf(tables: Table[], relationships: Relationship[]): Table[][] {
  const layers: Table[][] = [];
  let left = tables;
  while (left.length > 0) {
    const names = new Set(left.map(({ name }) => name));
    const inbound = relationships.filter(
      ({ from_table, to_table }) => from_table !== to_table && names.has(from_table),
    );
    const free = left.filter(({ name }) => !inbound.some(({ to_table }) => to_table === name));
    const layer = free.length > 0 ? free : left.slice(0, 1);
    layers.push(layer);
    left = left.filter((table) => !layer.includes(table));
  }
  return layers;
}

function sized(table: Table, keys: Set<string>, lines: number, width: number): TableBox {
  const others = table.columns.filter(({ name }) => !keys.has(name));
  const room = Math.max(0, lines - keys.size);
  // "1 more column" would take the room of that column.
  const hidden = new Set(others.length > room + 1 ? others.slice(room) : []);
  const shown = table.columns.filter((column) => !hidden.has(column));
  const height = HEADER_PIXELS + (shown.length + (hidden.size > 0 ? 1 : 0)) * LINE_PIXELS + 6;
  return { table, shown, keys, box: { left: 0, top: 0, width, height } };
}

function heightOf(stack: TableBox[]): number {
  return stack.reduce((sum, { box }) => sum + box.height + GAP.down, -GAP.down);
}

function lineMiddle({ shown, box }: TableBox, column: string | undefined): number {
  return box.top + HEADER_PIXELS + (shown.findIndex(({ name }) => name === column) + 0.5) * LINE_PIXELS + 3;
}

function edgePath(from: TableBox, to: TableBox, { from_columns, to_columns }: Relationship): string {
  const forward = to.box.left > from.box.left;
  const [x0, y0] = [from.box.left + from.box.width, lineMiddle(from, from_columns[0])];
  const [x1, y1] = [forward ? to.box.left : to.box.left + to.box.width, lineMiddle(to, to_columns[0])];
  const bend = GAP.across / 2;
  return `M${x0},${y0}C${x0 + bend},${y0} ${forward ? x1 - bend : x1 + bend},${y1} ${x1},${y1}`;
}

export function layOutSchema({ tables, relationships }: Catalog, frameWidth: number): SchemaLayout {
  const related = tables.filter((table) => keysOf(table, relationships).size > 0);
  const layers = layersOf(related, relationships);
  const boxWidth = Math.max(
    190,
    Math.min(260, (frameWidth + GAP.across) / Math.max(2, layers.length) - GAP.across - 20),
  );
  const stacks = layers.map((layer) => {
    const lines = Math.max(FEWEST_LINES, Math.floor(18 / layer.length) - 1);
    return layer.map((table) => sized(table, keysOf(table, relationships), lines, boxWidth));
  });
  const starHeight = Math.max(0, ...stacks.map(heightOf));
  const pitch = Math.max(
    boxWidth + GAP.across,
    Math.min(boxWidth + 200, (frameWidth - boxWidth - 40) / Math.max(1, layers.length - 1)),
  );
  const starWidth = stacks.length > 0 ? (stacks.length - 1) * pitch + boxWidth : 0;

  const boxes: TableBox[] = [];
  const boxOf = (name: string): TableBox | undefined => boxes.find(({ table }) => table.name === name);
  // In the order of the columns that refer to them, so that lines do not cross.
  const pull = ({ table }: TableBox): number => {
    const inbound = relationships.find(({ from_table, to_table }) => to_table === table.name && boxOf(from_table));
    const from = inbound && boxOf(inbound.from_table);
    return from ? lineMiddle(from, inbound.from_columns[0]) : 0;
  };
  for (const [depth, stack] of stacks.entries()) {
    let top = (starHeight - heightOf(stack)) / 2;
    for (const placed of stack.toSorted((a, b) => pull(a) - pull(b))) {
      boxes.push({
        ...placed,
        box: { ...placed.box, left: Math.max(0, (frameWidth - starWidth) / 2) + depth * pitch, top },
      });
      top += placed.box.height + GAP.down;
    }
  }

  // Tables without relationships fill the shortest of some columns below.
  const perRow = Math.max(1, Math.floor((frameWidth + GAP.down) / (boxWidth + GAP.down)));
  const bottoms = new Array<number>(perRow).fill(starHeight > 0 ? starHeight + 2 * GAP.down : 0);
  for (const table of tables.filter((candidate) => !related.includes(candidate))) {
    const placed = sized(table, new Set(), 8, boxWidth);
    const top = Math.min(...bottoms);
    const column = bottoms.indexOf(top);
    boxes.push({ ...placed, box: { ...placed.box, left: column * (boxWidth + GAP.down), top } });
    bottoms[column] = top + placed.box.height + GAP.down;
  }

  const edges = relationships.flatMap((relationship) => {
    const [from, to] = [boxOf(relationship.from_table), boxOf(relationship.to_table)];
    return from && to ? [{ path: edgePath(from, to, relationship), relationship }] : [];
  });
  const furthest = (edge: (box: TableBox["box"]) => number): number =>
    Math.max(0, ...boxes.map(({ box }) => edge(box)));
  return {
    boxes,
    edges,
    width: furthest((box) => box.left + box.width),
    height: furthest((box) => box.top + box.height),
  };
}
