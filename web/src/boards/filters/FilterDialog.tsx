import { type ReactNode, useState } from "react";

import { Dialog } from "../../ui/Dialog";
import { Switch } from "../../ui/Switch";
import type { Filter } from "../types";
import { type FilterForm, filterOf, formOf, kindsFor } from "./filterForm";
import { RangeFields, RelativeFields } from "./RangeFields";
import { type ListValues, ValueList } from "./ValueList";

interface Props {
  /** A new one has only its column. */
  filter: Filter;
  type: string;
  others: Filter[];
  listValues: ListValues;
  onApply: (filter: Filter) => void;
  onClose: () => void;
}

export function FilterDialog({ filter, type, others, listValues, onApply, onClose }: Props): ReactNode {
  const { column } = filter;
  const [form, setForm] = useState(() => formOf(filter, type));
  const change = (part: Partial<FilterForm>): void => setForm({ ...form, ...part });
  const apply = (part: Partial<FilterForm> = {}): void => {
    const made = filterOf(column, { ...form, ...part }, type);
    if (made) onApply(made);
  };
  const listed = form.kind === "Include" || form.kind === "Exclude";
  return (
    <Dialog title={`Filter ${column}`} onClose={onClose}>
      <form
        className="stack"
        onSubmit={(event) => {
          event.preventDefault();
          apply();
        }}
      >
        <div className="row">
          <Switch
            label="Kind of filter"
            options={[...new Set([...kindsFor(type), form.kind])]}
            value={form.kind}
            onChange={(kind) => change({ kind, orNull: false })}
          />
        </div>
        {listed && (
          <ValueList
            column={column}
            type={type}
            filters={others}
            listValues={listValues}
            chosen={form.members}
            onChange={(members) => change({ members })}
          />
        )}
        {form.kind === "Contains" && (
          <label className="field">
            Text, in any letter case
            <input value={form.contains} onChange={({ target }) => change({ contains: target.value })} />
          </label>
        )}
        {form.kind === "Range" && <RangeFields type={type} form={form} onChange={change} />}
        {form.kind === "Relative" && <RelativeFields type={type} form={form} onChange={change} onPreset={apply} />}
        <div className="row end">
          {listed && <span className="muted grow">{form.members.length} chosen</span>}
          {(!listed || filter.or_null) && (
            <label className="inline-field grow">
              <input
                type="checkbox"
                checked={form.orNull}
                onChange={({ target }) => change({ orNull: target.checked })}
              />
              Also keep NULL
            </label>
          )}
          <button className="button primary" disabled={!filterOf(column, form, type)}>
            Apply
          </button>
        </div>
      </form>
    </Dialog>
  );
}
