import type { ReactNode } from "react";

import { Select } from "../ui/Select";
import { measureLabel } from "./labels";
import { withTop } from "./pivot";
import type { PivotProps } from "./Shelves";

const TOPS = [3, 5, 10, 20, 50, 100, 1000];
const DIRECTIONS = ["Ascending", "Descending"] as const;

/** Sorts the pivot's rows, and keeps the first of them. */
export function RowOrder({ star, pivot, onChange }: PivotProps): ReactNode {
  const { measures, sort, top } = pivot;
  // A link may hold any number.
  const tops = [...new Set([...TOPS, ...(top === undefined ? [] : [top])])].sort((a, b) => a - b);
  return (
    <div className="row">
      <Select
        label="Sort by"
        labelAt="left"
        options={[
          ["", "Heading"],
          ...measures.map((measure, index) => [String(index), measureLabel(measure, star)] as const),
        ]}
        value={String(sort?.measure ?? "")}
        onChange={(value) =>
          onChange({ ...pivot, sort: value === "" ? undefined : { measure: Number(value), descending: true } })
        }
      />
      <Select
        label="Direction"
        labelAt="none"
        options={DIRECTIONS}
        value={sort?.descending ? "Descending" : "Ascending"}
        onChange={(value) => onChange({ ...pivot, sort: { ...sort, descending: value === "Descending" } })}
      />
      <Select
        label="Keep"
        labelAt="left"
        options={[["", "All rows"], ...tops.map((most) => [String(most), `Top ${most}`] as const)]}
        value={String(top ?? "")}
        onChange={(value) => onChange(withTop(pivot, value === "" ? undefined : Number(value)))}
      />
    </div>
  );
}
