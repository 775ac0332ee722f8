import { type ReactNode, useState } from "react";

import type { Column } from "../../api/types";
import { Dialog } from "../../ui/Dialog";

interface Props {
  fields: Column[];
  /** These come first. */
  shown: string[];
  onPick: (column: string) => void;
  onClose: () => void;
}

export function ColumnPicker({ fields, shown, onPick, onClose }: Props): ReactNode {
  const [search, setSearch] = useState("");
  const found = fields
    .filter(({ name }) => name.toLowerCase().includes(search.toLowerCase()))
    .toSorted((a, b) => Number(shown.includes(b.name)) - Number(shown.includes(a.name)));
  return (
    <Dialog title="Filter by" onClose={onClose}>
      <form
        className="stack"
        onSubmit={(event) => {
          event.preventDefault();
          const best = found.find(({ name }) => name === search) ?? found[0];
          if (best) onPick(best.name);
        }}
      >
        <input
          type="search"
          aria-label="Find a column"
          placeholder="Find a column"
          value={search}
          onChange={(event) => setSearch(event.target.value)}
        />
        <div className="board-values">
          {found.map(({ name, type }) => (
            <button key={name} type="button" aria-label={name} onClick={() => onPick(name)}>
              <span className="ellipsis grow">{name}</span>
              <span className="muted small">{type.toLowerCase()}</span>
            </button>
          ))}
          {found.length === 0 && <p className="muted">No column matches.</p>}
        </div>
      </form>
    </Dialog>
  );
}
