import { Pin } from "lucide-react";
import { type ReactNode, useMemo, useState } from "react";
import { Link } from "react-router";

import { useWidth } from "../browser/useWidth";
import { compact, counted, size } from "../format/quantities";
import { tableLink, viewLink } from "../shell/links";
import { Names } from "../ui/Names";
import { BASE, type LatticeNode } from "./lattice";
import { edgePath, layOut } from "./latticeLayout";

/** Past this many edges, they are faint until a node is pointed at. */
const MOST_PLAIN_EDGES = 80;

function describe({ view, pick, lostTo }: LatticeNode): string {
  if (!view) return lostTo === undefined ? "The base tables" : `A runner-up to pick ${lostTo}`;
  const place = pick === undefined ? [] : [`pick ${pick}`];
  return [`View ${view.id}`, ...place, counted(view.rows, "row"), size(view.bytes), counted(view.hits, "hit")].join(
    ", ",
  );
}

export function LatticeGraph({ fact, nodes }: { fact: string; nodes: LatticeNode[] }): ReactNode {
  const [frame, width] = useWidth<HTMLDivElement>();
  const { boxes, height, dense } = useMemo(() => layOut(nodes, Math.max(width, 300)), [nodes, width]);
  const [pointedKey, setPointedKey] = useState<string>();
  const pointed = nodes.find(({ key }) => key === pointedKey);

  const isAbove = (key: string): boolean => key === pointedKey || Boolean(pointed?.ancestors.has(key));
  const below = new Set(
    nodes.filter((node) => node === pointed || node.ancestors.has(pointedKey ?? "")).map(({ key }) => key),
  );
  const edges = nodes.flatMap(({ key, parents }) =>
    parents.flatMap((parent) => {
      const [from, to] = [boxes.get(parent), boxes.get(key)];
      return from && to ? [{ path: edgePath(from, to), lit: isAbove(key) || below.has(parent) }] : [];
    }),
  );

  return (
    <figure className="stack">
      <div ref={frame} className={dense ? "lattice dense" : "lattice"} style={{ height }}>
        <svg width="100%" height={height} aria-hidden>
          <path className={edges.length > MOST_PLAIN_EDGES ? "faint" : ""} d={edges.map(({ path }) => path).join("")} />
          <path className="lit" d={edges.map(({ path, lit }) => (lit ? path : "")).join("")} />
        </svg>
        {nodes.map((node) => {
          const { key, view } = node;
          const kind = view ? "chosen" : key === BASE ? "base" : "runner-up";
          const shared = {
            className: `lattice-node ${kind}${isAbove(key) || below.has(key) ? " lit" : ""}`,
            style: boxes.get(key),
            "aria-label": `${describe(node)}: ${key === BASE ? fact : node.attributes.join(", ")}`,
            onPointerEnter: () => setPointedKey(key),
            onPointerLeave: () => setPointedKey(undefined),
            onFocus: () => setPointedKey(key),
            onBlur: () => setPointedKey(undefined),
            children: <NodeFace node={node} fact={fact} dense={dense} />,
          };
          if (kind === "runner-up") return <div key={key} role="img" tabIndex={0} {...shared} />;
          return <Link key={key} to={view ? viewLink(view.id) : tableLink(fact)} {...shared} />;
        })}
      </div>
      <figcaption className="lattice-caption small">
        {pointed && pointed.key !== BASE ? (
          <>
            <strong>{describe(pointed)}</strong>
            <Names names={pointed.attributes} />
          </>
        ) : (
          <span className="muted">
            A line leads down to a view with a subset of the attributes. Numbers give the order of the greedy picks.
            Point at a view to trace its lines.
          </span>
        )}
      </figcaption>
    </figure>
  );
}

function NodeFace({ node, fact, dense }: { node: LatticeNode; fact: string; dense: boolean }): ReactNode {
  const { key, view, pick, attributes } = node;
  if (key === BASE) {
    return (
      <>
        <strong className="ellipsis">{fact}</strong>
        <span className="muted">and its dimensions</span>
      </>
    );
  }
  return (
    <>
      <span className="node-title">
        {pick !== undefined && <span className="pick">{pick}</span>}
        {view ? <strong>{view.id}</strong> : <span className="muted">Runner-up</span>}
        {view?.pinned && <Pin aria-hidden />}
        {view && !dense && <span className="muted ellipsis">{compact(view.rows)} rows</span>}
      </span>
      {!dense && <span className="node-attributes">{attributes.join(", ") || "The grand total"}</span>}
    </>
  );
}
