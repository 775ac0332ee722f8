import "./charts.css";

import type { EChartsOption } from "echarts";
import { BarChart, LineChart } from "echarts/charts";
import { GridComponent, LegendComponent, MarkLineComponent, TooltipComponent } from "echarts/components";
import { type ECharts, init, use as register } from "echarts/core";
import { CanvasRenderer } from "echarts/renderers";
import { type ReactNode, useEffect, useRef } from "react";

import { useTheme } from "../shell/theme";
import { type Palette, paletteOf } from "./palette";

// Not the SVG renderer: it writes style attributes, which the Content-Security-Policy forbids.
register([BarChart, LineChart, GridComponent, LegendComponent, MarkLineComponent, TooltipComponent, CanvasRenderer]);

function chartTheme({ text, muted, line, faint, surface, font, series }: Palette): object {
  const axis = {
    axisLine: { lineStyle: { color: line } },
    axisTick: { show: false },
    axisLabel: { color: muted, hideOverlap: true },
    nameTextStyle: { color: muted },
    splitLine: { lineStyle: { color: faint } },
  };
  return {
    color: series,
    textStyle: { fontFamily: font },
    categoryAxis: axis,
    valueAxis: axis,
    logAxis: axis,
    timeAxis: axis,
    legend: { textStyle: { color: muted }, pageTextStyle: { color: muted }, inactiveColor: line },
    tooltip: { backgroundColor: surface, borderColor: line, textStyle: { color: text, fontSize: 12 } },
  };
}

interface Props {
  /** What the chart shows, for those who cannot see it. */
  label: string;
  height: number;
  /** The chart is drawn anew whenever this function changes. */
  option: (palette: Palette) => EChartsOption;
}

export function Chart({ label, height, option }: Props): ReactNode {
  const host = useRef<HTMLDivElement>(null);
  const chart = useRef<ECharts>(null);
  const theme = useTheme();

  useEffect(() => {
    if (!host.current) return;
    const instance = init(host.current, chartTheme(paletteOf(theme)));
    const observer = new ResizeObserver(() => instance.resize());
    observer.observe(host.current);
    chart.current = instance;
    return () => {
      observer.disconnect();
      instance.dispose();
    };
  }, [theme]);

  useEffect(() => {
    chart.current?.setOption({ animation: false, ...option(paletteOf(theme)) }, { replaceMerge: ["series"] });
  }, [option, theme]);

  return <div ref={host} className="chart" role="img" aria-label={label} style={{ height }} />;
}
