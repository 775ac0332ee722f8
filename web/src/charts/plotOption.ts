import type { EChartsOption, XAXisComponentOption } from "echarts";

import { approximate, type Cell, measureText } from "../format/cells";
import { compact } from "../format/quantities";
import type { Palette } from "./palette";
import { finestTick, longestJoined, type Point, pointsOf, YEAR } from "./timeline";
import { textTooltip } from "./tooltip";

export const CHART_KINDS = ["Bars", "Lines"] as const;
export type ChartKind = (typeof CHART_KINDS)[number];

export interface Plot {
  categories: string[];
  /** For a time axis: the categories' times, ascending. Those at the end may have none. */
  times?: number[];
  /** Each has one value for each category, or a hole where it has no row. */
  series: { name: string; type: string; values: (Cell | undefined)[] }[];
}

const MOST_DOTS = 60;

function categoryAxis(labels: string[]): XAXisComponentOption {
  const crowded = labels.length > 8 && labels.some((label) => label.length > 5);
  return { type: "category", data: labels, axisLabel: { width: 130, overflow: "truncate", rotate: crowded ? 35 : 0 } };
}

function timeAxis(times: number[]): XAXisComponentOption {
  const minInterval = finestTick(times);
  const month = "{MMM} {yyyy}";
  return {
    type: "time",
    minInterval,
    axisLabel: { formatter: { year: minInterval === YEAR ? "{yyyy}" : month, month, day: "{MMM} {d}" } },
    splitLine: { show: false },
  };
}

/** A point with no neighbour would not show without its dot. */
function withDots(points: Point[]): { value: Point; symbol: string }[] {
  const isDrawn = (index: number): boolean => typeof points[index]?.[1] === "number";
  return points.map((value, index) => {
    const isAlone = !isDrawn(index - 1) && !isDrawn(index + 1);
    return { value, symbol: isAlone || points.length <= MOST_DOTS ? "circle" : "none" };
  });
}

export function plotOption({ categories, times, series }: Plot, kind: ChartKind, palette: Palette): EChartsOption {
  const positions = times ?? categories.map((_, slot) => slot);
  const joined = kind === "Bars" ? Infinity : times ? longestJoined(times) : 1;
  return {
    useUTC: true,
    grid: { left: 8, right: 16, top: series.length > 1 ? 36 : 12, bottom: 4, outerBoundsMode: "same" },
    legend: { show: series.length > 1, type: "scroll", top: 0, icon: "roundRect", itemWidth: 10, itemHeight: 10 },
    xAxis: times ? timeAxis(times) : categoryAxis(categories),
    yAxis: { type: "value", axisLabel: { formatter: compact } },
    tooltip: textTooltip((_, point) => {
      const [, , slot] = point as Point;
      return {
        title: categories[slot] ?? "",
        lines: series.map(({ name, type, values }, position) => ({
          name,
          value: measureText(values[slot] ?? null, type),
          colour: palette.series[position],
        })),
      };
    }),
    series: series.map(({ name, values }, position) => {
      const heights = values.map((value) => (value === undefined ? undefined : approximate(value)));
      const points = pointsOf(positions, heights, joined);
      const common = { name, color: palette.series[position], encode: { x: 0, y: 1 } };
      const bar = { barMinWidth: 1, barMaxWidth: 48, itemStyle: { borderRadius: [2, 2, 0, 0] } };
      return kind === "Bars"
        ? { ...common, ...bar, type: "bar", data: points }
        : { ...common, type: "line", symbolSize: 5, showAllSymbol: true, data: withDots(points) };
    }),
  };
}
