import { type ReactNode, useId, useState } from "react";

import { useSettled } from "../../browser/useSettled";
import { isCalendarType } from "../../format/cells";
import { counted } from "../../format/quantities";
import { Dialog } from "../../ui/Dialog";
import { ErrorNotice } from "../../ui/Notice";
import { Select } from "../../ui/Select";
import type { Board } from "../types";
import { NameList } from "../NameList";
import { useSourcePreview } from "./preview";

interface Props {
  board: Board;
  onApply: (board: Board) => void;
  onClose: () => void;
}

const ZONES = ["UTC", ...Intl.supportedValuesOf("timeZone")];

export function SettingsDialog({ board: before, onApply, onClose }: Props): ReactNode {
  const [board, setBoard] = useState(before);
  const change = (part: Partial<Board>): void => setBoard({ ...board, ...part });
  const source = useSourcePreview(useSettled(board, 400), []);
  const fields = source.data?.fields ?? [];
  const times = fields.filter(({ type }) => isCalendarType(type)).map(({ name }) => name);
  const zones = useId();
  const text = (label: string, part: "title" | "description"): ReactNode => (
    <label className="field">
      {label}
      <input value={board[part] ?? ""} onChange={({ target }) => change({ [part]: target.value || undefined })} />
    </label>
  );
  return (
    <Dialog title="Settings" onClose={onClose}>
      <form
        className="stack board-wide"
        onSubmit={(event) => {
          event.preventDefault();
          onApply(board);
        }}
      >
        {text("Title", "title")}
        {text("Description", "description")}
        <label className="field">
          Source
          <textarea
            className="board-source"
            required
            rows={7}
            spellCheck={false}
            value={board.source}
            onChange={({ target }) => change({ source: target.value })}
          />
        </label>
        <ErrorNotice error={source.error} />
        {source.data && <p className="muted small">The source has {counted(fields.length, "column")}.</p>}
        <div className="board-fields wide">
          <Select
            label="Dialect"
            options={["tessera", "postgres"]}
            value={board.dialect ?? "tessera"}
            onChange={(dialect) => change({ dialect })}
          />
          <Select
            label="Time column"
            options={[["", "None"], ...new Set([...times, ...(board.time === undefined ? [] : [board.time])])]}
            value={board.time ?? ""}
            onChange={(time) => change({ time: time || undefined })}
          />
          <label className="field">
            Time zone
            <input
              list={zones}
              placeholder="UTC"
              value={board.time_zone ?? ""}
              onChange={({ target }) => change({ time_zone: target.value.trim() || undefined })}
            />
          </label>
          <datalist id={zones}>
            {ZONES.map((zone) => (
              <option key={zone} value={zone} />
            ))}
          </datalist>
        </div>
        <NameList
          label="Further columns to filter by, beside those of the tiles"
          adder="Add a column"
          options={fields.map(({ name }) => name)}
          chosen={board.columns ?? []}
          onChange={(columns) => change({ columns: columns.length > 0 ? columns : undefined })}
        />
        <div className="row end">
          <button className="button primary">Apply</button>
        </div>
      </form>
    </Dialog>
  );
}
