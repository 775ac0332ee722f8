import type { EChartsOption } from "echarts";
import { type ReactNode, useCallback } from "react";

import { approximate, type Cell, measureText } from "../format/cells";
import { compact, count } from "../format/quantities";
import { Empty } from "../ui/Empty";
import { Chart } from "./Chart";
import { MOST_SERIES, type Palette } from "./palette";
import { textTooltip } from "./tooltip";

export const CHART_KINDS = ["Bars", "Lines"] as const;
export type ChartKind = (typeof CHART_KINDS)[number];

export interface Plot {
  categories: string[];
  /** Each has one value for each category. */
  series: { name: string; type: string; values: Cell[] }[];
}

const MOST_CATEGORIES: Record<ChartKind, number> = { Bars: 500, Lines: 10_000 };

function plotOption({ categories, series }: Plot, kind: ChartKind, palette: Palette): EChartsOption {
  const shown = series.slice(0, MOST_SERIES);
  const labels = categories.slice(0, MOST_CATEGORIES[kind]);
  const crowded = labels.length > 8 && labels.some((label) => label.length > 5);
  return {
    grid: { left: 8, right: 16, top: shown.length > 1 ? 36 : 12, bottom: 4, outerBoundsMode: "same" },
    legend: { show: shown.length > 1, type: "scroll", top: 0, icon: "roundRect", itemWidth: 10, itemHeight: 10 },
    xAxis: {
      type: "category",
      data: labels,
      axisLabel: { width: 130, overflow: "truncate", rotate: crowded ? 35 : 0 },
    },
    yAxis: { type: "value", axisLabel: { formatter: compact } },
    tooltip: textTooltip((index) => ({
      title: labels[index] ?? "",
      lines: shown.map(({ name, type, values }, position) => ({
        name,
        value: measureText(values[index] ?? null, type),
        colour: palette.series[position],
      })),
    })),
    series: shown.map(({ name, values }, position) => {
      const common = { name, color: palette.series[position], data: values.slice(0, labels.length).map(approximate) };
      return kind === "Bars"
        ? { ...common, type: "bar", barMaxWidth: 48, itemStyle: { borderRadius: [2, 2, 0, 0] } }
        : { ...common, type: "line", showSymbol: labels.length <= 60 };
    }),
  };
}

export function SeriesChart({ plot, kind, label }: { plot: Plot; kind: ChartKind; label: string }): ReactNode {
  const option = useCallback((palette: Palette) => plotOption(plot, kind, palette), [plot, kind]);
  if (plot.categories.length === 0) return <Empty title="There are no rows to draw" />;
  const cuts = [
    plot.series.length > MOST_SERIES && `${MOST_SERIES} of ${count(plot.series.length)} series`,
    plot.categories.length > MOST_CATEGORIES[kind] &&
      `${count(MOST_CATEGORIES[kind])} of ${count(plot.categories.length)} points`,
  ].filter(Boolean);
  return (
    <>
      <Chart label={label} height={280} option={option} />
      {cuts.length > 0 && <p className="muted small">The chart shows the first {cuts.join(" and ")}.</p>}
    </>
  );
}
