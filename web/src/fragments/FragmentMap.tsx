import "./fragments.css";

import { type KeyboardEvent, memo, type PointerEvent, type ReactNode, useMemo, useState } from "react";

import type { Fragment } from "../api/types";
import { useWidth } from "../browser/useWidth";
import { compact, counted } from "../format/quantities";
import { SqlText } from "../sql/SqlText";
import { type Tile, tile } from "./tiling";

/** 0 is dim, and `HOTTEST` is fully lit. */
export const HOTTEST = 4;

interface Props {
  label: string;
  fragments: Fragment[];
  height: number;
  /** Keep this function stable: thousands of tiles are drawn anew when it changes. */
  heatOf: (fragment: Fragment) => number;
  /** Words for the colour. */
  statusOf: (fragment: Fragment) => string;
  legend: ReactNode;
}

/** A view's fragments as a treemap. Pointing at one, or reaching it by the arrow keys, shows its predicate. */
export function FragmentMap({ label, fragments, height, heatOf, statusOf, legend }: Props): ReactNode {
  const [frame, width] = useWidth<HTMLDivElement>();
  const tiles = useMemo(() => (width > 0 ? tile(fragments, width, height) : []), [fragments, width, height]);
  const [position, setPosition] = useState<number>();
  const current = position === undefined ? undefined : tiles[position];
  const described = current ?? tiles.find(({ fragment }) => heatOf(fragment) === HOTTEST);

  const point = ({ target }: PointerEvent): void => {
    const found = (target as HTMLElement).closest<HTMLElement>("[data-position]");
    if (found) setPosition(Number(found.dataset.position));
  };
  const step = (event: KeyboardEvent): void => {
    const from = position ?? -1;
    const nextLit = (after: number): number =>
      tiles.findIndex(({ fragment }, at) => at > after && heatOf(fragment) > 0);
    const moves: Record<string, number | undefined> = {
      ArrowRight: from + 1,
      ArrowLeft: from - 1,
      Home: 0,
      End: tiles.length - 1,
      Enter: nextLit(from) >= 0 ? nextLit(from) : nextLit(-1),
    };
    const to = moves[event.key];
    if (to === undefined) return;
    event.preventDefault();
    setPosition(Math.max(0, Math.min(tiles.length - 1, to)));
  };

  return (
    <figure className="stack tight">
      <div
        ref={frame}
        className="fragment-map"
        style={{ height }}
        role="group"
        tabIndex={0}
        aria-label={`${label}. The left and right arrows step through them, and Enter goes to the next lit one.`}
        onPointerOver={point}
        onKeyDown={step}
      >
        <Tiles tiles={tiles} heatOf={heatOf} />
        {current && <div className="tile-cursor" style={boxOf(current)} />}
      </div>
      <figcaption className="fragment-caption small">
        <span className="grow" aria-live="polite">
          {described ? (
            <>
              <strong>Fragment {described.fragment.id}</strong> · {counted(described.fragment.rows, "row")} ·{" "}
              {statusOf(described.fragment)} · <SqlText sql={described.fragment.predicate} />
            </>
          ) : (
            <span className="muted">Area follows rows. Point at a fragment to see its predicate.</span>
          )}
        </span>
        <span className="heat-legend">{legend}</span>
      </figcaption>
    </figure>
  );
}

export function Swatch({ heat }: { heat: number }): ReactNode {
  return <i className={`swatch heat-${heat}`} />;
}

function boxOf({ left, top, width, height }: Tile): Omit<Tile, "fragment"> {
  return { left, top, width, height };
}

function fitsLabel({ width, height }: Tile): boolean {
  return width >= 46 && height >= 26;
}

const Tiles = memo(function Tiles({ tiles, heatOf }: { tiles: Tile[] } & Pick<Props, "heatOf">): ReactNode {
  const hottest = tiles.filter(({ fragment }) => heatOf(fragment) === HOTTEST).length;
  // Labels on a few tiles among many would look like a meaning of their own.
  const labelled = tiles.filter(fitsLabel).length > tiles.length / 2;
  return (
    <div aria-hidden>
      {tiles.map((placed, position) => {
        const { fragment, width, height } = placed;
        const heat = heatOf(fragment);
        // A few lit specks among thousands would be lost without a ring.
        const ringed = heat === HOTTEST && hottest <= 40 && Math.min(width, height) < 10;
        const lines = Math.floor((height - 26) / 15);
        return (
          <div
            key={fragment.id}
            className={`tile heat-${heat}${ringed ? " ringed" : ""}`}
            style={boxOf(placed)}
            data-position={position}
          >
            {labelled && fitsLabel(placed) && (
              <strong>{width >= 84 ? counted(fragment.rows, "row") : compact(fragment.rows)}</strong>
            )}
            {labelled && width >= 84 && lines > 0 && (
              <code style={{ WebkitLineClamp: lines }}>{fragment.predicate}</code>
            )}
          </div>
        );
      })}
    </div>
  );
});
