import { type KeyboardEvent, type PointerEvent, type ReactNode, useRef, useState } from "react";

import { nearest, type Series } from "./series";
import { extentOf, MARGINS } from "./seriesOption";

interface Props {
  label: string;
  series: Series;
  /** Words for the points from one index to another. */
  describe: (first: number, last: number) => string;
  onPick: (ends: [number, number]) => void;
  children: ReactNode;
}

/** Less than this is a click that slipped. */
const LEAST_DRAG_PIXELS = 5;

/** Lets a drag, or the arrow keys with Shift, pick a span of the charts inside it. */
export function SpanPicker({ label, series, describe, onPick, children }: Props): ReactNode {
  const [held, setHeld] = useState<{ series: Series; ends: [number, number] }>();
  const pressed = useRef<{ clientX: number; index: number }>(null);
  // Indexes mean nothing in other data.
  const ends = held?.series === series ? held.ends : undefined;
  const { points } = series;
  const [min, max] = extentOf(series);

  const indexAt = ({ currentTarget, clientX }: PointerEvent): number => {
    const { left, width } = currentTarget.getBoundingClientRect();
    const share = (clientX - left - MARGINS.left) / (width - MARGINS.left - MARGINS.right);
    return nearest(points, min + share * (max - min));
  };
  const drop = (): void => {
    pressed.current = null;
    setHeld(undefined);
  };
  const onPointerMove = (event: PointerEvent): void => {
    if (!pressed.current || event.buttons !== 1) return;
    if (!event.currentTarget.hasPointerCapture(event.pointerId)) {
      if (Math.abs(event.clientX - pressed.current.clientX) < LEAST_DRAG_PIXELS) return;
      event.currentTarget.setPointerCapture(event.pointerId);
    }
    setHeld({ series, ends: [pressed.current.index, indexAt(event)] });
  };
  const onPointerUp = (event: PointerEvent): void => {
    const start = pressed.current;
    if (start && Math.abs(event.clientX - start.clientX) >= LEAST_DRAG_PIXELS) onPick([start.index, indexAt(event)]);
    drop();
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.altKey || event.metaKey) return;
    const last = points.length - 1;
    const at = ends?.[1];
    const moves: Record<string, number> = {
      ArrowLeft: Math.max(0, (at ?? last + 1) - 1),
      ArrowRight: Math.min(last, (at ?? -1) + 1),
      Home: 0,
      End: last,
    };
    const to = moves[event.key];
    if (to !== undefined) setHeld({ series, ends: [event.shiftKey && ends ? ends[0] : to, to] });
    else if (event.key === "Enter" && ends) onPick(ends);
    else if (event.key !== "Escape") return;
    if (to === undefined) drop();
    event.preventDefault();
  };

  const share = (index: number): number => (100 * ((points[index]?.x ?? min) - min)) / (max - min);
  const span = ends && { first: Math.min(...ends), last: Math.max(...ends) };
  return (
    <div
      className="board-spans"
      role="group"
      aria-label={`${label}. Arrow keys step through it, Shift extends a range, and Enter filters by that.`}
      tabIndex={0}
      onPointerDown={(event) => (pressed.current = { clientX: event.clientX, index: indexAt(event) })}
      onPointerMove={onPointerMove}
      onPointerUp={onPointerUp}
      onPointerCancel={drop}
      onKeyDown={onKeyDown}
      onBlur={() => setHeld(undefined)}
    >
      {children}
      <div className="board-span-track" style={MARGINS}>
        {span && <i style={{ left: `${share(span.first)}%`, right: `${100 - share(span.last)}%` }} />}
        <p aria-live="polite">{span && describe(span.first, span.last)}</p>
      </div>
    </div>
  );
}
