import { type ReactNode, useState } from "react";

/** The levels that are open at first. A tree may have thousands of nodes. */
const OPEN_LEVELS = 4;

interface Forking<Node> {
  split?: { condition: string; yes: Node; no: Node } | null;
}

interface Props<Node> {
  node: Node;
  /** What a leaf predicts. */
  answerOf: (node: Node) => string;
  /** The figures under a node's question or answer. */
  figuresOf: (node: Node) => ReactNode;
}

/** The root stands halfway down, which in a tall tree is outside the frame. */
function scrollToRoot(frame: HTMLElement | null): void {
  frame?.scrollTo({ top: (frame.scrollHeight - frame.clientHeight) / 2 });
}

export function TreePicture<Node extends Forking<Node>>(props: Props<Node>): ReactNode {
  return (
    <div ref={scrollToRoot} className="tree-picture" tabIndex={0} role="group" aria-label="Questions and answers">
      <ul>
        <Branch {...props} depth={0} />
      </ul>
    </div>
  );
}

function Branch<Node extends Forking<Node>>(props: Props<Node> & { depth: number; side?: "yes" | "no" }): ReactNode {
  const { node, answerOf, figuresOf, depth, side } = props;
  const { split } = node;
  const [isOpen, setOpen] = useState(depth < OPEN_LEVELS);
  return (
    <li>
      {side && <span className="answer muted small">{side}</span>}
      {split ? (
        <button className="tree-node" title={split.condition} aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          <span className="question">{split.condition}</span>
          {figuresOf(node)}
          {!isOpen && <span className="muted small">more…</span>}
        </button>
      ) : (
        <div className="tree-node leaf" title={answerOf(node)}>
          <span className="prediction small">
            <span className="muted">predicts</span> <strong className="question">{answerOf(node)}</strong>
          </span>
          {figuresOf(node)}
        </div>
      )}
      {split && isOpen && (
        <ul>
          <Branch {...props} node={split.yes} depth={depth + 1} side="yes" />
          <Branch {...props} node={split.no} depth={depth + 1} side="no" />
        </ul>
      )}
    </li>
  );
}
