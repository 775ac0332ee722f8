import { type ReactNode, useCallback, useMemo } from "react";

import { count, counted } from "../format/quantities";
import { Empty } from "../ui/Empty";
import { Chart } from "./Chart";
import { MOST_SERIES, type Palette } from "./palette";
import { type ChartKind, type Plot, plotOption } from "./plotOption";

export { CHART_KINDS, type ChartKind, type Plot } from "./plotOption";

const MOST_CATEGORIES: Record<ChartKind, number> = { Bars: 500, Lines: 10_000 };

/** As much of the plot as a chart has room for. */
function shownOf({ categories, times, series }: Plot, kind: ChartKind): Plot {
  // Bars of one time would hide each other, so they stand side by side as categories.
  const isTimed = times?.length && (kind === "Lines" || new Set(times).size === times.length);
  const length = Math.min(isTimed ? times.length : categories.length, MOST_CATEGORIES[kind]);
  return {
    categories: categories.slice(0, length),
    times: isTimed ? times.slice(0, length) : undefined,
    series: series.slice(0, MOST_SERIES).map((one) => ({ ...one, values: one.values.slice(0, length) })),
  };
}

export function SeriesChart({ plot, kind, label }: { plot: Plot; kind: ChartKind; label: string }): ReactNode {
  const shown = useMemo(() => shownOf(plot, kind), [plot, kind]);
  const option = useCallback((palette: Palette) => plotOption(shown, kind, palette), [shown, kind]);
  if (plot.categories.length === 0) return <Empty title="There are no rows to draw" />;
  const points = (shown.times && plot.times?.length) ?? plot.categories.length;
  const undated = plot.categories.length - points;
  const cuts = [
    plot.series.length > shown.series.length && `${shown.series.length} of ${count(plot.series.length)} series`,
    points > shown.categories.length && `${count(shown.categories.length)} of ${count(points)} points`,
  ].filter(Boolean);
  return (
    <>
      {/* The key keeps one kind of axis from inheriting the other's settings. */}
      <Chart key={shown.times ? "time" : "category"} label={label} height={280} option={option} />
      {cuts.length > 0 && <p className="muted small">The chart shows the first {cuts.join(" and ")}.</p>}
      {undated > 0 && <p className="muted small">The chart leaves out {counted(undated, "point")} without a date.</p>}
    </>
  );
}
