import { Plus, X } from "lucide-react";
import { type ReactNode, useState } from "react";

import { isNumericType } from "../format/cells";
import { IconButton } from "../ui/IconButton";
import { Select } from "../ui/Select";
import { FieldPicker } from "./FieldPicker";
import { FilterDialog } from "./FilterDialog";
import { AGGREGATE_LABELS, fieldLabel, filterLabel, measureLabel } from "./labels";
import {
  type Aggregate,
  AGGREGATES,
  type Axis,
  type Filter,
  type Measure,
  type Pivot,
  withoutField,
  withoutMeasure,
} from "./pivot";
import type { Field, Star } from "./star";

export interface PivotProps {
  star: Star;
  pivot: Pivot;
  onChange: (pivot: Pivot) => void;
}

export function Shelves(props: PivotProps): ReactNode {
  return (
    <>
      <MeasureShelf {...props} />
      <AxisShelf axis="rows" {...props} />
      <AxisShelf axis="columns" {...props} />
      <FilterShelf {...props} />
    </>
  );
}

interface ShelfProps {
  title: string;
  addLabel: string;
  onAdd: (() => void) | undefined;
  children: ReactNode;
}

export function Shelf({ title, addLabel, onAdd, children }: ShelfProps): ReactNode {
  return (
    <section className="shelf" aria-label={title}>
      <div className="heading">
        <h2>{title}</h2>
        {onAdd && <IconButton label={addLabel} Icon={Plus} onClick={onAdd} />}
      </div>
      {children}
    </section>
  );
}

function Chip({ label, onRemove, children }: { label: string; onRemove: () => void; children?: ReactNode }): ReactNode {
  return (
    <div className="chip" title={label}>
      {children ?? <span className="ellipsis grow">{label}</span>}
      <IconButton label={`Remove ${label}`} Icon={X} onClick={onRemove} />
    </div>
  );
}

function aggregatesFor(field: Field | undefined): Aggregate[] {
  return AGGREGATES.filter((aggregate) => isNumericType(field?.type ?? "") || !["sum", "avg"].includes(aggregate));
}

function MeasureShelf({ star, pivot, onChange }: PivotProps): ReactNode {
  const [picking, setPicking] = useState(false);
  const { measures } = pivot;
  const set = (next: Measure[]): void => onChange({ ...pivot, measures: next });
  const add = (measure: Measure): void => {
    setPicking(false);
    set([...measures, measure]);
  };
  return (
    <Shelf title="Measures" addLabel="Add a measure" onAdd={() => setPicking(true)}>
      {measures.map((measure, index) => (
        <Chip key={index} label={measureLabel(measure, star)} onRemove={() => onChange(withoutMeasure(pivot, index))}>
          {measure.field === undefined ? undefined : (
            <>
              <Select
                label={`Aggregate of ${fieldLabel(measure.field, star)}`}
                labelAt="none"
                options={aggregatesFor(star.fields.get(measure.field)).map(
                  (one) => [one, AGGREGATE_LABELS[one]] as const,
                )}
                value={measure.aggregate}
                onChange={(aggregate) => set(measures.with(index, { ...measure, aggregate }))}
              />
              <span className="ellipsis grow">{fieldLabel(measure.field, star)}</span>
            </>
          )}
        </Chip>
      ))}
      {picking && (
        <FieldPicker
          title="Add a measure"
          star={star}
          offers={({ grain }) => !grain}
          onPick={({ id, type }) => add({ aggregate: isNumericType(type) ? "sum" : "distinct", field: id })}
          onClose={() => setPicking(false)}
        >
          <button className="button" onClick={() => add({ aggregate: "count" })}>
            Count of rows
          </button>
        </FieldPicker>
      )}
    </Shelf>
  );
}

function AxisShelf({ axis, star, pivot, onChange }: PivotProps & { axis: Axis }): ReactNode {
  const [picking, setPicking] = useState(false);
  return (
    <Shelf title={axis === "rows" ? "Rows" : "Columns"} addLabel={`Add to ${axis}`} onAdd={() => setPicking(true)}>
      {pivot[axis].map((id) => (
        <Chip key={id} label={fieldLabel(id, star)} onRemove={() => onChange(withoutField(pivot, axis, id))} />
      ))}
      {picking && (
        <FieldPicker
          title={`Add to ${axis}`}
          star={star}
          offers={({ id }) => !pivot.rows.includes(id) && !pivot.columns.includes(id)}
          onPick={({ id }) => {
            setPicking(false);
            onChange({ ...pivot, [axis]: [...pivot[axis], id] });
          }}
          onClose={() => setPicking(false)}
        />
      )}
    </Shelf>
  );
}

function FilterShelf({ star, pivot, onChange }: PivotProps): ReactNode {
  const [picking, setPicking] = useState(false);
  const [editing, setEditing] = useState<{ index: number; filter: Filter }>();
  const { filters } = pivot;
  const set = (next: Filter[]): void => onChange({ ...pivot, filters: next });
  const field = editing && star.fields.get(editing.filter.field);
  return (
    <Shelf title="Filters" addLabel="Add a filter" onAdd={() => setPicking(true)}>
      {filters.map((filter, index) => (
        <Chip key={index} label={filterLabel(filter, star)} onRemove={() => set(filters.toSpliced(index, 1))}>
          <button className="ellipsis grow" onClick={() => setEditing({ index, filter })}>
            {filterLabel(filter, star)}
          </button>
        </Chip>
      ))}
      {picking && (
        <FieldPicker
          title="Add a filter"
          star={star}
          onPick={({ id }) => {
            setPicking(false);
            setEditing({ index: filters.length, filter: { field: id, members: [] } });
          }}
          onClose={() => setPicking(false)}
        />
      )}
      {editing && field && (
        <FilterDialog
          field={field}
          filter={editing.filter}
          onApply={(filter) => {
            setEditing(undefined);
            set(filters.toSpliced(editing.index, 1, filter));
          }}
          onClose={() => setEditing(undefined)}
        />
      )}
    </Shelf>
  );
}
