/** The handles that move and resize a tile, by a drag or by the arrow keys. */

import { GripVertical, MoveDiagonal2 } from "lucide-react";
import { type KeyboardEvent, type PointerEvent, type ReactNode, useRef } from "react";

import { GRID, sizeOf } from "../kinds";
import type { Tile } from "../types";

const ARROWS: Record<string, { x: number; y: number }> = {
  ArrowLeft: { x: -1, y: 0 },
  ArrowRight: { x: 1, y: 0 },
  ArrowUp: { x: 0, y: -1 },
  ArrowDown: { x: 0, y: 1 },
};

function onArrow(step: (x: number, y: number) => void): (event: KeyboardEvent) => void {
  return (event) => {
    const arrow = ARROWS[event.key];
    if (!arrow || event.altKey || event.metaKey) return;
    event.preventDefault();
    step(arrow.x, arrow.y);
    const handle = event.currentTarget;
    requestAnimationFrame(() => handle.scrollIntoView({ block: "nearest" }));
  };
}

/** Pixels from the window's top or bottom, within which a drag scrolls the page. */
const EDGE = 72;

export function MoveHandle(props: { title: string; position: number; onMove: (to: number) => void }): ReactNode {
  const { title, position, onMove } = props;
  const target = useRef<HTMLElement>(null);
  const aim = (tile: HTMLElement | null): void => {
    target.current?.removeAttribute("data-drop");
    tile?.setAttribute("data-drop", "");
    target.current = tile;
  };
  const onPointerMove = ({ currentTarget, pointerId, clientX, clientY }: PointerEvent): void => {
    if (!currentTarget.hasPointerCapture(pointerId)) return;
    aim(document.elementFromPoint(clientX, clientY)?.closest<HTMLElement>(".board-tile") ?? target.current);
    const past = Math.min(0, clientY - EDGE) + Math.max(0, clientY - innerHeight + EDGE);
    currentTarget.closest("main")?.scrollBy(0, past / 2);
  };
  return (
    <button
      className="icon-button board-move"
      aria-label={`Move ${title}`}
      title="Drag onto another tile, or use the arrow keys"
      onKeyDown={onArrow((x, y) => onMove(position + x + y))}
      onPointerDown={({ currentTarget, pointerId }) => currentTarget.setPointerCapture(pointerId)}
      onPointerMove={onPointerMove}
      onPointerUp={() => target.current && onMove(Number(target.current.dataset.position))}
      onLostPointerCapture={() => aim(null)}
    >
      <GripVertical aria-hidden />
    </button>
  );
}

/** A row of the grid with its gap, as tiles.css has them. */
const ROW_PIXELS = 92;

interface ResizeProps {
  title: string;
  tile: Tile;
  onResize: (size: { width: number; height: number }) => void;
}

export function ResizeHandle({ title, tile, onResize }: ResizeProps): ReactNode {
  const { width, height } = sizeOf(tile);
  const start = useRef({ x: 0, y: 0, width, height });
  const onPointerMove = ({ currentTarget, pointerId, clientX, clientY }: PointerEvent): void => {
    const grid = currentTarget.closest(".board-grid");
    if (!grid || !currentTarget.hasPointerCapture(pointerId)) return;
    onResize({
      width: start.current.width + Math.round((clientX - start.current.x) / (grid.clientWidth / GRID)),
      height: start.current.height + Math.round((clientY - start.current.y) / ROW_PIXELS),
    });
  };
  return (
    <button
      className="icon-button board-resize"
      aria-label={`Resize ${title}`}
      title="Drag, or use the arrow keys"
      onKeyDown={onArrow((x, y) => onResize({ width: width + x, height: height + y }))}
      onPointerDown={({ currentTarget, pointerId, clientX, clientY }) => {
        start.current = { x: clientX, y: clientY, width, height };
        currentTarget.setPointerCapture(pointerId);
      }}
      onPointerMove={onPointerMove}
    >
      <MoveDiagonal2 aria-hidden />
    </button>
  );
}
