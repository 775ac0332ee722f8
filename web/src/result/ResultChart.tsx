import { type ReactNode, useMemo, useState } from "react";

import type { Result } from "../api/queries";
import { CHART_KINDS, type ChartKind, SeriesChart } from "../charts/SeriesChart";
import { isCalendarType, isNumericType } from "../format/cells";
import { Empty } from "../ui/Empty";
import { Select } from "../ui/Select";
import { Switch } from "../ui/Switch";
import { type Axes, guessAxes, plotOf } from "./resultPlot";

export function ResultChart({ result }: { result: Result }): ReactNode {
  const guess = useMemo(() => guessAxes(result), [result]);
  if (!guess || result.rows.length === 0) return <Empty title="A chart needs rows with a column of numbers" />;
  return <ChartWithAxes result={result} guess={guess} />;
}

function ChartWithAxes({ result, guess }: { result: Result; guess: Axes }): ReactNode {
  const { columns } = result;
  const [axes, setAxes] = useState(guess);
  const [kind, setKind] = useState<ChartKind>(
    isCalendarType(columns[guess.x ?? -1]?.type ?? "") || result.rows.length > 500 ? "Lines" : "Bars",
  );
  const plot = useMemo(() => plotOf(result, axes), [result, axes]);
  // Without aliases, every sum is named "sum".
  const isShared = (name: string): boolean => columns.filter((column) => column.name === name).length > 1;
  const all = columns.map(({ name }, position): [string, string] => [
    String(position),
    isShared(name) ? `${name} (column ${position + 1})` : name,
  ]);
  const choice = (label: string, axis: keyof Axes, options: [string, string][]): ReactNode => (
    <Select
      label={label}
      labelAt="left"
      options={options}
      value={String(axes[axis] ?? "")}
      onChange={(value) => setAxes({ ...axes, [axis]: value === "" ? undefined : Number(value) })}
    />
  );
  return (
    <>
      <div className="row">
        <Switch label="Kind of chart" options={CHART_KINDS} value={kind} onChange={setKind} />
        {choice(
          "Value",
          "y",
          all.filter((_, position) => isNumericType(columns[position]?.type ?? "")),
        )}
        {choice("By", "x", [["", "Row number"], ...all])}
        {choice("Split by", "split", [["", "Nothing"], ...all])}
      </div>
      <SeriesChart plot={plot} kind={kind} label={`Chart of ${columns[axes.y]?.name ?? ""}`} />
    </>
  );
}
