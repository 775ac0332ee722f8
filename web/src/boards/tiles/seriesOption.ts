import type { EChartsOption, XAXisComponentOption } from "echarts";

import type { Palette } from "../../charts/palette";
import { textTooltip } from "../../charts/tooltip";
import { approximate } from "../../format/cells";
import { DAY, GRAIN_LENGTH } from "../calendar";
import { memberLabel } from "../columns";
import type { Figures } from "../measures";
import type { Grain } from "../types";
import type { Point, Series } from "./series";

/** Pixels beside the plot. They are fixed, so that a place on the screen can be turned into one on the axis. */
export const MARGINS = { left: 46, right: 16 };

/** The ends of the axis. A lone point stands in the middle. */
export function extentOf({ axis, points }: Series): [number, number] {
  const low = points[0]?.x ?? 0;
  const high = points.at(-1)?.x ?? 0;
  const room = low < high ? 0 : axis === "time" ? DAY : 1;
  return [low - room, high + room];
}

const TIME_LABELS = { year: "{yyyy}", month: "{MMM}", day: "{MMM} {d}", hour: "{HH}:{mm}", minute: "{HH}:{mm}" };

/** A longer axis names the months. */
const MOST_WEEKS_NAMED = 30;

function axisOption(series: Series, grain: Grain | undefined): XAXisComponentOption {
  const { axis, type, points } = series;
  const [min, max] = extentOf(series);
  const common = { min, max, splitLine: { show: false }, axisLine: { onZero: false } };
  if (axis === "time" && grain === "week" && max - min < MOST_WEEKS_NAMED * GRAIN_LENGTH.week) {
    // The chart's own ticks count from each month's first day, so they miss the Mondays and bunch up.
    const customValues = points.map(({ x }) => x);
    const axisLabel = { customValues, formatter: TIME_LABELS.day, hideOverlap: true };
    return { ...common, type: "time", axisTick: { customValues }, axisLabel };
  }
  if (axis === "time") {
    const minInterval = Math.max(grain ? GRAIN_LENGTH[grain] : 0, type === "DATE" ? DAY : 0);
    return { ...common, type: "time", minInterval, axisLabel: { formatter: TIME_LABELS } };
  }
  if (axis === "value") {
    return { ...common, type: "value", minInterval: type.includes("INT") ? 1 : 0, axisLabel: { formatter: String } };
  }
  const formatter = (x: number): string => (points[x] ? memberLabel(points[x].cell, type) : "");
  return { ...common, type: "value", minInterval: 1, axisLabel: { formatter, width: 90, overflow: "truncate" } };
}

export interface Plotted {
  series: Series;
  grain: Grain | undefined;
  /** The measure's position in the tile. */
  measure: number;
  figures: Figures;
  isSplit: boolean;
  /** For each line, whether it is outside what is picked. */
  dimmed: boolean[];
}

export function seriesOption(plotted: Plotted, palette: Palette): EChartsOption {
  const { series, grain, measure, figures, isSplit, dimmed } = plotted;
  // A point with no values breaks the lines.
  const stops = series.points.flatMap((point, index): Point[] => {
    const middle = (point.x + (series.points[index - 1]?.x ?? point.x)) / 2;
    return point.afterGap ? [{ x: middle, cell: null, afterGap: false }, point] : [point];
  });
  const colourOf = (line: number): string | undefined =>
    palette.series[isSplit ? line : measure % palette.series.length];
  return {
    useUTC: true,
    grid: { ...MARGINS, top: 8, bottom: 22, outerBoundsMode: "none" },
    xAxis: axisOption(series, grain),
    yAxis: { type: "value", splitNumber: 3, axisLine: { show: false }, axisLabel: { formatter: figures.tiny } },
    tooltip: textTooltip((index) => {
      const stop = stops[index];
      const lines = series.lines.flatMap(({ label, values }, line) => {
        const cell = stop && values.get(stop.x)?.[measure];
        if (cell === undefined) return [];
        return { name: isSplit ? label : figures.label, value: figures.full(cell), colour: colourOf(line) };
      });
      return stop && lines.length > 0 ? { title: memberLabel(stop.cell, series.type, grain), lines } : undefined;
    }),
    series: series.lines.map(({ values }, line) => {
      const ys = stops.map(({ x }) => approximate(values.get(x)?.[measure] ?? null));
      const isAlone = (index: number): boolean => (ys[index - 1] ?? ys[index + 1] ?? null) === null;
      return {
        type: "line",
        color: colourOf(line),
        symbol: "none",
        silent: true,
        emphasis: { disabled: true },
        lineStyle: { width: 1.75, opacity: dimmed[line] ? 0.25 : 1 },
        areaStyle: isSplit ? undefined : { opacity: 0.1 },
        data: stops.map(({ x }, index) => {
          const value = [x, ys[index] ?? null];
          // A point between two gaps has no line to show it.
          return value[1] !== null && isAlone(index) ? { value, symbol: "circle", symbolSize: 5 } : value;
        }),
      };
    }),
  };
}
