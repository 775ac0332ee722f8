/** The API's types for boards, with the cells and the filters' values that the schema leaves unknown. */

import type { components } from "../../generated/schema";
import type { Cell } from "../format/cells";

type Schemas = components["schemas"];

/** The schema allows null in an optional field, but the server leaves the field out. */
type Written<T> = { [Key in keyof T]: Exclude<T[Key], null> };
/** `T`, with these fields in place of its own. */
type With<T, Fields> = Written<Omit<T, keyof Fields>> & Fields;

export type Grain = Schemas["Grain"];
export type TileKind = Schemas["TileKind"];
export type Value = string | number | boolean | null;

export type Filter = With<
  Schemas["Filter"],
  {
    in?: Value[];
    not_in?: Value[];
    from?: NonNullable<Value>;
    to?: NonNullable<Value>;
    last?: Written<Schemas["Last"]>;
  }
>;
export type Tile = With<Schemas["Tile"], { sort?: Written<Schemas["Sort"]> }>;
export type Measure = Written<Schemas["LabelledMeasure"]>;
export type Board = With<
  Schemas["Board"],
  { measures: Record<string, string | Measure>; filters?: Filter[]; tiles: Tile[] }
>;
export type BoardSummary = Schemas["BoardSummary"];

export type TileData = With<
  Schemas["TileData"],
  {
    rows: Cell[][];
    previous?: With<Schemas["Previous"], { rows: Cell[][] }>;
    row_totals?: Cell[][];
    column_totals?: Cell[][];
    total?: Cell[][];
  }
>;
export type BoardData = With<Schemas["BoardData"], { tiles: TileData[] }>;

type Segment = Omit<Schemas["Segment"], "filters"> & { filters: Filter[] };
export type Drivers = With<Schemas["Drivers"], { segments: Segment[] }>;
