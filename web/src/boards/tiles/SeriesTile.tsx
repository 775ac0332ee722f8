import { type ReactNode, useCallback, useLayoutEffect, useMemo, useRef, useState } from "react";

import { Chart } from "../../charts/Chart";
import { MOST_SERIES, type Palette, paletteOf } from "../../charts/palette";
import { count } from "../../format/quantities";
import { useTheme } from "../../shell/theme";
import { memberLabel, memberOf } from "../columns";
import { isPicked, replaced, toggled } from "../filters/edits";
import { tileFigures, type TileProps } from "./answer";
import { type Series, seriesOf, spanFilter } from "./series";
import { type Plotted, seriesOption } from "./seriesOption";
import { SpanPicker } from "./SpanPicker";

/** Each measure has a chart of its own, since their scales may be far apart. */
export function SeriesTile(props: TileProps): ReactNode {
  const { tile, title, answer, picks, actions } = props;
  const { by = [], grain } = tile;
  const series = useMemo(() => seriesOf(tile, answer, MOST_SERIES), [tile, answer]);
  const figures = tileFigures(props);
  const isSplit = by.length > 1;
  const dimmed = series.lines.map(({ member }) => isPicked(picks, by.slice(1), [member]) === false);

  const describe = (first: number, last: number): string => {
    const labelAt = (index: number): string => memberLabel(series.points[index]?.cell ?? null, series.type, grain);
    if (first < last) return `${labelAt(first)} to ${labelAt(last)}`;
    const readings = series.lines.flatMap(({ label, values }) =>
      (values.get(series.points[first]?.x ?? NaN) ?? []).map(
        (cell, measure) => `${isSplit ? `${label} ` : ""}${figures[measure]?.full(cell) ?? ""}`,
      ),
    );
    return `${labelAt(first)}: ${readings.join(", ")}`;
  };
  return (
    <>
      {isSplit && <Legend {...props} series={series} />}
      <SpanPicker
        label={title}
        series={series}
        describe={describe}
        onPick={(ends) => actions.filter((filters) => replaced(filters, [spanFilter(tile, series, ends)]))}
      >
        {figures.map((own, measure) => (
          <div key={measure} className="board-plot">
            {figures.length > 1 && <h3>{own.label}</h3>}
            <Plot plotted={{ series, grain, measure, figures: own, isSplit, dimmed }} />
          </div>
        ))}
      </SpanPicker>
    </>
  );
}

function Plot({ plotted }: { plotted: Plotted }): ReactNode {
  const frame = useRef<HTMLDivElement>(null);
  const [height, setHeight] = useState(0);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setHeight(Math.floor(entry?.contentRect.height ?? 0)));
    if (frame.current) observer.observe(frame.current);
    return () => observer.disconnect();
  }, []);
  const option = useCallback((palette: Palette) => seriesOption(plotted, palette), [plotted]);
  return (
    <div ref={frame}>
      {height > 0 && <Chart label={`Chart of ${plotted.figures.label}`} height={height} option={option} />}
    </div>
  );
}

function Legend({ tile, series, picks, actions }: TileProps & { series: Series }): ReactNode {
  const column = tile.by?.[1] ?? "";
  const theme = useTheme();
  const colours = useMemo(() => paletteOf(theme).series, [theme]);
  return (
    <div className="board-legend small" role="group" aria-label={column}>
      {series.lines.map(({ member, label }, line) => (
        <button
          key={line}
          aria-pressed={isPicked(picks, [column], [member]) === true}
          onClick={() => actions.filter((filters) => toggled(filters, column, memberOf(member)))}
        >
          <i style={{ background: colours[line] }} />
          <span className="ellipsis">{label}</span>
        </button>
      ))}
      {series.lineCount > series.lines.length && (
        <span className="muted">
          The largest {series.lines.length} of {count(series.lineCount)}
        </span>
      )}
    </div>
  );
}
