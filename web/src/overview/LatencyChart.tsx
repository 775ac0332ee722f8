import type { EChartsOption, SeriesOption } from "echarts";
import { type ReactNode, useCallback } from "react";

import type { Activity } from "../api/types";
import { Chart } from "../charts/Chart";
import type { Palette } from "../charts/palette";
import { textTooltip } from "../charts/tooltip";
import { clockTime, count, duration } from "../format/quantities";
import { Empty } from "../ui/Empty";

type Interval = Activity["intervals"][number];

const FEWEST_SLOTS = 20;

/** Every interval from the first to the last, so that quiet times take their room on the axis. */
function slotsOf({ intervals, interval_seconds }: Activity): { start: number; interval: Interval | undefined }[] {
  const step = interval_seconds * 1000;
  const starts = intervals.map(({ start }) => Date.parse(start));
  const last = Math.max(...starts);
  const byAge = new Map(
    intervals.map((interval) => [Math.round((last - Date.parse(interval.start)) / step), interval]),
  );
  const length = Math.max(FEWEST_SLOTS, Math.max(...byAge.keys()) + 1);
  return Array.from({ length }, (_, slot) => {
    const age = length - 1 - slot;
    return { start: last - age * step, interval: byAge.get(age) };
  });
}

function latencyOption(activity: Activity, palette: Palette): EChartsOption {
  const slots = slotsOf(activity);
  const times = slots.map(({ start }) => clockTime(start));
  const values = (value: (interval: Interval) => number): (number | null)[] =>
    slots.map(({ interval }) => (interval ? value(interval) : null));
  const [median, slowest] = [palette.series[1], palette.series[3]];
  const line: SeriesOption = { type: "line", connectNulls: true, showAllSymbol: true, symbol: "circle", symbolSize: 5 };
  const bar: SeriesOption = { type: "bar", stack: "queries", xAxisIndex: 1, yAxisIndex: 1, barMaxWidth: 18 };
  return {
    legend: { top: 0, right: 0, icon: "roundRect", itemWidth: 10, itemHeight: 10 },
    grid: [
      { left: 64, right: 24, top: 32, height: 130 },
      { left: 64, right: 24, top: 184, bottom: 24 },
    ],
    axisPointer: { link: [{ xAxisIndex: "all" }] },
    xAxis: [
      { type: "category", data: times, axisLabel: { show: false } },
      { type: "category", data: times, gridIndex: 1 },
    ],
    yAxis: [
      { type: "value", splitNumber: 3, axisLabel: { formatter: duration } },
      { type: "value", gridIndex: 1, splitNumber: 1, minInterval: 1 },
    ],
    tooltip: textTooltip((index) => {
      const interval = slots[index]?.interval;
      return (
        interval && {
          title: clockTime(interval.start),
          lines: [
            { name: "Median", value: duration(interval.median_ms), colour: median },
            { name: "99th percentile", value: duration(interval.p99_ms), colour: slowest },
            { name: "Queries on views", value: count(interval.on_views), colour: palette.accent },
            { name: "Other queries", value: count(interval.queries - interval.on_views), colour: palette.line },
          ],
        }
      );
    }),
    series: [
      { ...line, name: "Median", color: median, data: values(({ median_ms }) => median_ms) },
      { ...line, name: "99th percentile", color: slowest, data: values(({ p99_ms }) => p99_ms) },
      { ...bar, name: "Queries on views", color: palette.accent, data: values(({ on_views }) => on_views) },
      { ...bar, name: "Other queries", color: palette.line, data: values((at) => at.queries - at.on_views) },
    ],
  };
}

export function LatencyChart({ activity }: { activity: Activity }): ReactNode {
  const option = useCallback((palette: Palette) => latencyOption(activity, palette), [activity]);
  if (activity.intervals.length === 0) return <Empty title="No query in the last hour" />;
  return <Chart label="Median and 99th percentile latency, and queries, over time" height={256} option={option} />;
}
