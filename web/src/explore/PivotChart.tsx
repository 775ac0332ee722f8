import { type ReactNode, useMemo } from "react";

import { useLinkParam } from "../browser/useLinkParam";
import { CHART_KINDS, SeriesChart } from "../charts/SeriesChart";
import { Card } from "../ui/Card";
import { Select } from "../ui/Select";
import { Switch } from "../ui/Switch";
import type { Crosstab } from "./crosstab";
import { crosstabPlot } from "./crosstabPlot";
import type { Pivot } from "./pivot";
import type { Star } from "./star";

export function PivotChart({ star, pivot, crosstab }: { star: Star; pivot: Pivot; crosstab: Crosstab }): ReactNode {
  const [linkedKind, setKind] = useLinkParam("chart");
  const [linkedName, setName] = useLinkParam("measure");
  const kind = CHART_KINDS.find((known) => known === linkedKind) ?? "Bars";
  const names = crosstab.measures.map(({ name }) => name);
  // The one added last, until the user picks another.
  const name = names.find((known) => known === linkedName) ?? names.at(-1) ?? "";
  const measure = names.indexOf(name);
  const plot = useMemo(() => crosstabPlot(crosstab, pivot, star, measure), [crosstab, pivot, star, measure]);
  return (
    <Card
      title="Chart"
      actions={
        <>
          <Select label="Measure" labelAt="left" options={[...new Set(names)]} value={name} onChange={setName} />
          <Switch label="Kind of chart" options={CHART_KINDS} value={kind} onChange={setKind} />
        </>
      }
    >
      <SeriesChart plot={plot} kind={kind} label={`Chart of ${name}`} />
    </Card>
  );
}
