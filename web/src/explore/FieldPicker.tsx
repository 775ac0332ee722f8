import { type ReactNode, useState } from "react";

import { Dialog } from "../ui/Dialog";
import type { Field, Source, Star } from "./star";

interface Props {
  title: string;
  star: Star;
  offers?: (field: Field) => boolean;
  /** The table to list first. */
  nearest?: Source;
  onPick: (field: Field) => void;
  onClose: () => void;
  /** Goes beside the search box. */
  children?: ReactNode;
}

export function FieldPicker({ title, star, offers, nearest, onPick, onClose, children }: Props): ReactNode {
  const [search, setSearch] = useState("");
  const groups = star.sources
    .toSorted((a, b) => Number(b === nearest) - Number(a === nearest))
    .map((source) => ({
      source,
      fields: [...star.fields.values()].filter(
        (field) =>
          field.source === source &&
          (offers?.(field) ?? true) &&
          field.label.toLowerCase().includes(search.toLowerCase()),
      ),
    }))
    .filter(({ fields }) => fields.length > 0);
  const first = groups[0]?.fields[0];
  return (
    <Dialog title={title} onClose={onClose}>
      <div className="row">
        <input
          className="grow"
          type="search"
          aria-label="Find a column"
          placeholder="Find a column"
          value={search}
          onChange={(event) => setSearch(event.target.value)}
          onKeyDown={(event) => {
            if (event.key !== "Enter" || !first) return;
            // Or else the key would also press the button that gets the focus back.
            event.preventDefault();
            onPick(first);
          }}
        />
        {children}
      </div>
      <div className="choices">
        {groups.map(({ source, fields }) => (
          <section key={source.alias} aria-label={source.alias}>
            <h3>{source.alias}</h3>
            {fields.map((field) => (
              <button key={field.id} className="choice" onClick={() => onPick(field)}>
                <span className="ellipsis grow">{field.label}</span>
                <span className="muted small" aria-hidden>
                  {field.type.toLowerCase()}
                </span>
              </button>
            ))}
          </section>
        ))}
        {!first && <p className="muted">No column matches.</p>}
      </div>
    </Dialog>
  );
}
