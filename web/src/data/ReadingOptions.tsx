import { type ReactNode, useState } from "react";

import type { LoadOptions } from "../api/types";
import { Select } from "../ui/Select";

type TextOption = "delimiter" | "quote" | "escape" | "encoding" | "null" | "sheet" | "records";

interface Props {
  options: LoadOptions;
  /** Opens them, because the file could not be read as it is. */
  needed: boolean;
  onChange: (options: LoadOptions) => void;
}

/** Each label ends in the option's name, which is what the server's messages call it. */
export function ReadingOptions({ options, needed, onChange }: Props): ReactNode {
  const [open, setOpen] = useState(false);
  const choice = (label: string, option: "format" | "date_order" | "decimal", values: string[]): ReactNode => (
    <Select
      label={`${label} (${option})`}
      options={[["", "Detect"], ...values]}
      value={options[option] ?? ""}
      onChange={(value) => onChange({ ...options, [option]: value || undefined })}
    />
  );
  const text = (label: string, option: TextOption): ReactNode => (
    <label className="field">
      {label} ({option})
      <input
        placeholder="Detect"
        value={options[option] ?? ""}
        onChange={({ target }) => onChange({ ...options, [option]: target.value || undefined })}
      />
    </label>
  );
  const lines = (label: string, option: "skip" | "footer"): ReactNode => (
    <label className="field">
      {label} ({option})
      <input
        type="number"
        min={0}
        placeholder="Detect"
        value={options[option] ?? ""}
        onChange={({ target }) => onChange({ ...options, [option]: target.value ? target.valueAsNumber : undefined })}
      />
    </label>
  );
  return (
    <details
      className="reading-options"
      open={open || needed}
      onToggle={({ currentTarget }) => setOpen(currentTarget.open)}
    >
      <summary>How to read the file</summary>
      <div className="field-grid">
        {choice("Kind of file", "format", ["csv", "json", "parquet", "xlsx"])}
        {choice("Dates", "date_order", ["dmy", "mdy"])}
        {choice("Decimal mark", "decimal", ["point", "comma"])}
        {text("Separator", "delimiter")}
        {text("Quote mark, or none", "quote")}
        {text("Escape, or none", "escape")}
        {text("Text", "encoding")}
        {text("Missing values", "null")}
        {text("Worksheet", "sheet")}
        {text("JSON key of the rows", "records")}
        {lines("Lines above", "skip")}
        {lines("Rows at the end", "footer")}
        <Select
          label="First row (header)"
          options={[
            ["", "Detect"],
            ["true", "Names"],
            ["false", "Values"],
          ]}
          value={String(options.header ?? "")}
          onChange={(value) => onChange({ ...options, header: value === "" ? undefined : value === "true" })}
        />
      </div>
    </details>
  );
}
