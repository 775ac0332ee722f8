import type { ReactNode } from "react";

import { isCalendarType } from "../../format/cells";
import { Select } from "../../ui/Select";
import { GRAINS } from "../calendar";
import type { Grain } from "../types";
import type { FilterForm } from "./filterForm";

interface Props {
  type: string;
  form: FilterForm;
  onChange: (change: Partial<FilterForm>) => void;
}

export function RangeFields({ type, form, onChange }: Props): ReactNode {
  const [input, from, to] =
    type === "DATE"
      ? ["date", "First day", "Last day"]
      : isCalendarType(type)
        ? ["datetime-local", "From", "Before"]
        : ["number", "At least", "Under"];
  const bound = (label: string, end: "from" | "to"): ReactNode => (
    <label className="field">
      {label}
      <input
        type={input}
        step={input === "number" && !type.includes("INT") ? "any" : 1}
        value={form[end]}
        onChange={({ target }) => onChange({ [end]: target.value })}
      />
    </label>
  );
  return (
    <div className="board-fields wide">
      {bound(from, "from")}
      {bound(to, "to")}
    </div>
  );
}

const PRESETS: [number, Grain][] = [
  [7, "day"],
  [30, "day"],
  [90, "day"],
  [12, "month"],
];

const ANCHORS = [
  ["latest", "At the latest value"],
  ["now", "Now"],
] as const;

export function RelativeFields({ type, form, onChange, onPreset }: Props & { onPreset: Props["onChange"] }): ReactNode {
  const units = GRAINS.filter((unit) => unit !== "hour" || type !== "DATE");
  return (
    <>
      <div className="row">
        {PRESETS.map(([count, unit]) => (
          <button key={count} type="button" className="button" onClick={() => onPreset({ count: `${count}`, unit })}>
            {count} {unit}s
          </button>
        ))}
      </div>
      <div className="board-fields">
        <label className="field">
          Last
          <input
            type="number"
            min={1}
            required
            value={form.count}
            onChange={({ target }) => onChange({ count: target.value })}
          />
        </label>
        <Select
          label="Unit"
          options={units.map((unit) => [unit, `${unit}s`] as const)}
          value={form.unit}
          onChange={(unit) => onChange({ unit })}
        />
      </div>
      <Select label="Ending" options={ANCHORS} value={form.anchor} onChange={(anchor) => onChange({ anchor })} />
    </>
  );
}
