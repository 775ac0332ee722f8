import type { EChartsOption } from "echarts";
import { type ReactNode, useCallback } from "react";

import type { CurvePoint, Decision } from "../api/types";
import { Chart } from "../charts/Chart";
import type { Palette } from "../charts/palette";
import { textTooltip } from "../charts/tooltip";
import { compact, count, size } from "../format/quantities";

/** The slider lies exactly under the plot, whose sides are this far from the chart's. */
const MARGINS = { left: 52, right: 28 };
const STEPS_PER_DECADE = 20;

interface Props {
  curve: CurvePoint[];
  present: number;
  chosen: number;
  /** The plan at the chosen budget, once it is known. It joins the curve. */
  previewed: Decision | undefined;
  onChoose: (bytes: number) => void;
}

/** Both the axis and the slider count powers of ten. */
function decades(bytes: number): number {
  return Math.log10(Math.max(1, bytes));
}

function rangeOf(curve: CurvePoint[], present: number): { min: number; max: number } {
  const budgets = [...curve.map(({ budget_bytes }) => budget_bytes), present].filter((bytes) => bytes > 0);
  const max = Math.ceil(decades(Math.max(...budgets, 1000)) * STEPS_PER_DECADE) / STEPS_PER_DECADE;
  return { min: Math.floor(Math.min(max - 1, ...budgets.map(decades))), max };
}

function curveOption({ curve, present, chosen, previewed }: Omit<Props, "onChoose">, palette: Palette): EChartsOption {
  const { min, max } = rangeOf(curve, present);
  const planned = previewed && {
    budget_bytes: previewed.budget_bytes,
    predicted_rows: previewed.predicted_rows_after,
    views: previewed.added.length + previewed.kept.length,
  };
  const onAxis = (bytes: number): number => Math.min(max, Math.max(min, decades(bytes)));
  const points = [
    ...curve.filter((point) => point.budget_bytes !== planned?.budget_bytes),
    ...(planned ? [planned] : []),
  ]
    .filter(({ budget_bytes }) => budget_bytes === 0 || onAxis(budget_bytes) === decades(budget_bytes))
    .sort((a, b) => a.budget_bytes - b.budget_bytes);
  const marks = [
    { xAxis: onAxis(present), lineStyle: { color: palette.muted }, label: { formatter: "Now", color: palette.muted } },
    { xAxis: onAxis(chosen), lineStyle: { color: palette.accent, type: "solid", width: 2 }, label: { show: false } },
  ] as const;
  return {
    grid: { ...MARGINS, top: 24, bottom: 24, outerBoundsMode: "none" },
    xAxis: {
      type: "value",
      min,
      max,
      interval: 1,
      axisLabel: { formatter: (power: number) => size(10 ** power), showMaxLabel: false },
    },
    yAxis: { type: "value", splitNumber: 4, axisLine: { show: false }, axisLabel: { formatter: compact } },
    tooltip: textTooltip((index) => {
      const point = points[index];
      return (
        point && {
          title: `Budget of ${size(point.budget_bytes)}`,
          lines: [
            { name: "Rows per query", value: count(point.predicted_rows) },
            { name: "Views", value: count(point.views) },
          ],
        }
      );
    }),
    series: {
      type: "line",
      color: palette.accent,
      symbol: "circle",
      areaStyle: { opacity: 0.12 },
      data: points.map((point) => ({
        value: [onAxis(point.budget_bytes), point.predicted_rows],
        symbolSize: point === planned ? 12 : 6,
      })),
      markLine: { silent: true, symbol: "none", precision: 4, data: [...marks] },
    },
  };
}

export function BudgetCurve({ curve, present, chosen, previewed, onChoose }: Props): ReactNode {
  const option = useCallback(
    (palette: Palette) => curveOption({ curve, present, chosen, previewed }, palette),
    [curve, present, chosen, previewed],
  );
  const { min, max } = rangeOf(curve, present);
  return (
    <div>
      <Chart label="Rows read per query against the budget" height={240} option={option} />
      <div className="budget-slider" style={{ marginLeft: MARGINS.left, marginRight: MARGINS.right }}>
        <input
          type="range"
          aria-label="Budget"
          aria-valuetext={size(chosen)}
          min={Math.round(min * STEPS_PER_DECADE)}
          max={Math.round(max * STEPS_PER_DECADE)}
          value={Math.round(decades(chosen) * STEPS_PER_DECADE)}
          onChange={({ target }) => {
            onChoose(Math.round(Number((10 ** (target.valueAsNumber / STEPS_PER_DECADE)).toPrecision(2))));
          }}
        />
      </div>
    </div>
  );
}
