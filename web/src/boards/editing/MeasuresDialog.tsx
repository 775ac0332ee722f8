import { Plus, Trash2 } from "lucide-react";
import { type ReactNode, useState } from "react";

import type { Column } from "../../api/types";
import { useSettled } from "../../browser/useSettled";
import { sentence } from "../../format/sentence";
import { Dialog } from "../../ui/Dialog";
import { Notice } from "../../ui/Notice";
import { Select } from "../../ui/Select";
import { figuresOf } from "../measures";
import type { Board } from "../types";
import { type MeasureRow, measureRows, repeatedName, withMeasures } from "./measureRows";
import { useTilePreview } from "./preview";

interface Props {
  board: Board;
  fields: Column[];
  onApply: (board: Board) => void;
  onClose: () => void;
}

export function MeasuresDialog({ board, fields, onApply, onClose }: Props): ReactNode {
  const [rows, setRows] = useState(() => measureRows(board).map((row, key) => ({ ...row, key })));
  const repeated = repeatedName(rows);
  const add = (): void => {
    const key = Math.max(-1, ...rows.map((row) => row.key)) + 1;
    setRows([...rows, { key, name: "", sql: "", label: "", format: "" }]);
  };
  return (
    <Dialog title="Measures" onClose={onClose}>
      <form
        className="stack board-wide"
        onSubmit={(event) => {
          event.preventDefault();
          onApply(withMeasures(board, rows));
        }}
      >
        {rows.map((row, index) => (
          <MeasureFields
            key={row.key}
            board={board}
            row={row}
            number={index + 1}
            onChange={(part) => setRows(rows.with(index, { ...row, ...part }))}
            onRemove={() => setRows(rows.toSpliced(index, 1))}
          />
        ))}
        <details className="muted small">
          <summary>The source's columns</summary>
          {fields.map(({ name }) => name).join(", ")}
        </details>
        {repeated && <Notice tone="error">Two measures are named {repeated}.</Notice>}
        <div className="row">
          <button type="button" className="button" onClick={add}>
            <Plus aria-hidden />
            Add a measure
          </button>
          <span className="grow" />
          <button className="button primary" disabled={repeated !== undefined}>
            Apply
          </button>
        </div>
      </form>
    </Dialog>
  );
}

const FORMATS: [string, string][] = [
  ["", "As it is"],
  ["number", "Number"],
  ["integer", "Whole number"],
  ["percent", "Percent"],
];
const CURRENCIES = Intl.supportedValuesOf("currency").map((code): [string, string] => [`currency:${code}`, code]);

interface FieldsProps {
  board: Board;
  row: MeasureRow;
  number: number;
  onChange: (part: Partial<MeasureRow>) => void;
  onRemove: () => void;
}

function MeasureFields({ board, row, number, onChange, onRemove }: FieldsProps): ReactNode {
  const sql = useSettled(row.sql).trim();
  const isUsed = board.tiles.some(({ measures }) => row.was !== undefined && measures?.includes(row.was));
  const formats = [...FORMATS, ...CURRENCIES];
  const text = (label: string, part: "name" | "label" | "sql"): ReactNode => (
    <label className={part === "sql" ? "field aggregate" : "field"}>
      {label}
      <input
        required={part !== "label"}
        pattern={part === "label" ? undefined : ".*\\S.*"}
        spellCheck={false}
        autoFocus={part === "name" && row.was === undefined}
        placeholder={part === "sql" ? "sum(amount)" : undefined}
        value={row[part]}
        onChange={({ target }) => onChange({ [part]: target.value })}
      />
    </label>
  );
  return (
    <div className="board-measure" role="group" aria-label={`Measure ${number}`}>
      {text("Name", "name")}
      {text("Label", "label")}
      <Select
        label="Format"
        options={formats.some(([format]) => format === row.format) ? formats : [row.format, ...formats]}
        value={row.format}
        onChange={(format) => onChange({ format })}
      />
      <button
        type="button"
        className="icon-button"
        aria-label={`Remove measure ${number}`}
        title={isUsed ? "A tile shows this measure" : "Remove"}
        disabled={isUsed}
        onClick={onRemove}
      >
        <Trash2 aria-hidden />
      </button>
      {text("Aggregate", "sql")}
      {sql && <Trial board={board} sql={sql} format={row.format} />}
    </div>
  );
}

/** The measure over the whole source, or why it does not run. */
function Trial({ board, sql, format }: { board: Board; sql: string; format: string }): ReactNode {
  const preview = useTilePreview({ ...board, measures: { trial: sql } }, { kind: "number", measures: ["trial"] }, []);
  if (!preview.data) return null;
  const { error, columns, rows } = preview.data.outcome.answer;
  if (error) {
    return (
      <p className="failed small" role="alert">
        {sentence(error.message)}
      </p>
    );
  }
  return <output>= {figuresOf({ format }, columns[0]?.type ?? "").short(rows[0]?.[0] ?? null)}</output>;
}
