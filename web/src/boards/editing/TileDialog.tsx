import { type ReactNode, useMemo, useState } from "react";

import type { Column } from "../../api/types";
import { isCalendarType } from "../../format/cells";
import { Dialog } from "../../ui/Dialog";
import { Empty } from "../../ui/Empty";
import { Select } from "../../ui/Select";
import { GRAINS } from "../calendar";
import { typeOf } from "../columns";
import { KINDS, TILE_KINDS } from "../kinds";
import { measureLabel } from "../measures";
import { tileTitle } from "../tiles/answer";
import { acrossOf } from "../tiles/crosstab";
import type { Board, Grain, Tile } from "../types";
import type { Steering } from "../useBoardState";
import { NameList } from "../NameList";
import { PreviewCard } from "./PreviewCard";
import { asKind, lackOf, tidied } from "./tileForm";

interface Props {
  board: Board;
  /** Past the last for a new tile. */
  position: number;
  fields: Column[];
  steering: Steering;
  onApply: (tile: Tile) => void;
  onClose: () => void;
}

const IGNORE = (): void => undefined;

export function TileDialog({ board, position, fields, steering, onApply, onClose }: Props): ReactNode {
  const existing = board.tiles[position];
  const [tile, setTile] = useState(() => existing ?? asKind({ kind: "bars" }, "bars", board, fields));
  const change = (part: Partial<Tile>): void => setTile(tidied({ ...tile, ...part }, fields));
  const { kind, by = [], measures = [] } = tile;
  const lack = lackOf(tile);
  // A click in the preview must not change the board behind it.
  const inert = useMemo(
    () => ({ ...steering, state: {}, actions: { filter: IGNORE, sort: IGNORE, showDrivers: IGNORE } }),
    [steering],
  );
  return (
    <Dialog title={existing ? "Edit the tile" : "Add a tile"} onClose={onClose}>
      <div className="board-tile-editor">
        <form
          className="stack"
          onSubmit={(event) => {
            event.preventDefault();
            onApply(tile);
          }}
        >
          <Select
            label="Kind"
            options={TILE_KINDS.map((option) => [option, KINDS[option].label] as const)}
            value={kind}
            onChange={(next) => setTile(asKind(tile, next, board, fields))}
          />
          <label className="field">
            Title
            <input
              placeholder={tileTitle({ ...tile, title: undefined }, board)}
              value={tile.title ?? ""}
              onChange={({ target }) => change({ title: target.value || undefined })}
            />
          </label>
          {kind !== "rows" && (
            <NameList
              label="Measures"
              adder="Add a measure"
              options={Object.keys(board.measures)}
              chosen={measures}
              most={kind === "heatmap" ? 1 : undefined}
              textOf={(name) => measureLabel(board, name)}
              onChange={(chosen) => change({ measures: chosen })}
            />
          )}
          {kind !== "number" && (
            <NameList
              label={kind === "series" ? "Axis, then a column that splits it" : "Columns"}
              adder="Add a column"
              options={fields.map(({ name }) => name)}
              chosen={by}
              most={KINDS[kind].by[1]}
              onChange={(chosen) => change({ by: chosen })}
            />
          )}
          <Options board={board} tile={tile} axisType={typeOf(fields, by[0] ?? "")} onChange={change} />
          <div className="row end">
            <button className="button primary" disabled={lack !== undefined}>
              {existing ? "Apply" : "Add the tile"}
            </button>
          </div>
        </form>
        <div className="board-preview" role="group" aria-label="Preview">
          {lack ? <Empty title={lack} /> : <PreviewCard board={board} tile={tile} position={-1} steering={inert} />}
        </div>
      </div>
    </Dialog>
  );
}

interface OptionsProps {
  board: Board;
  tile: Tile;
  axisType: string;
  onChange: (part: Partial<Tile>) => void;
}

const ORDERS = ["Descending", "Ascending"] as const;

function Options({ board, tile, axisType, onChange }: OptionsProps): ReactNode {
  const { kind, by = [], measures = [], sort } = tile;
  const isList = kind === "bars" || kind === "pivot" || kind === "rows";
  const grains = GRAINS.filter((grain) => grain !== "hour" || axisType !== "DATE");
  const sortable = [...measures.map((name) => [name, measureLabel(board, name)] as const), ...by];
  return (
    <div className="board-fields">
      {kind !== "rows" && isCalendarType(axisType) && (
        <Select<Grain | "">
          label="Grain"
          options={[["", "As it is"], ...grains]}
          value={tile.grain ?? ""}
          onChange={(grain) => onChange({ grain: grain || undefined })}
        />
      )}
      {kind === "pivot" && (
        <Select
          label="Across"
          options={[["0", "None"], ...by.map((_, last) => [`${last + 1}`, by.slice(-last - 1).join(", ")] as const)]}
          value={String(acrossOf(tile))}
          onChange={(across) => onChange({ across: Number(across) })}
        />
      )}
      {isList && (
        <>
          <label className="field">
            {kind === "rows" ? "Most rows" : "Top"}
            <input
              type="number"
              min={1}
              max={10_000}
              placeholder={kind === "rows" ? "100" : "All"}
              value={tile.limit ?? ""}
              onChange={({ target }) =>
                onChange({ limit: target.value ? Math.trunc(Number(target.value)) : undefined })
              }
            />
          </label>
          <Select
            label="Sort by"
            options={[["", "The usual"], ...sortable]}
            value={sort?.by ?? ""}
            onChange={(name) =>
              onChange({ sort: name ? { by: name, descending: measures.includes(name) } : undefined })
            }
          />
        </>
      )}
      {isList && sort && (
        <Select
          label="Order"
          options={ORDERS}
          value={sort.descending ? "Descending" : "Ascending"}
          onChange={(order) => onChange({ sort: { by: sort.by, descending: order === "Descending" } })}
        />
      )}
    </div>
  );
}
