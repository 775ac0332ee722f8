import { ChevronDown, ChevronRight, TextCursorInput } from "lucide-react";
import { type ReactNode, useState } from "react";

import { useCatalog } from "../api/state";
import type { Column, Table } from "../api/types";
import { compact } from "../format/quantities";
import { typedName } from "../sql/quoting";
import { largestTable } from "../sql/starter";
import { bareName } from "../sql/tableNames";
import { IconButton } from "../ui/IconButton";
import { Loaded } from "../ui/Loaded";

interface Props {
  /** Gets a name as SQL. */
  onPick: (name: string) => void;
}

export function CatalogTree({ onPick }: Props): ReactNode {
  const [search, setSearch] = useState("");
  const matches = ({ name }: { name: string }): boolean => name.toLowerCase().includes(search.toLowerCase());
  return (
    <>
      <input
        type="search"
        aria-label="Find a table or column"
        placeholder="Find a table or column"
        value={search}
        onChange={(event) => setSearch(event.target.value)}
      />
      <Loaded query={useCatalog()}>
        {({ tables }) => {
          const largest = largestTable(tables);
          const found = tables.filter((table) => matches(table) || table.columns.some(matches));
          if (found.length === 0) return <p className="muted">{search ? "Nothing has that name." : "No tables."}</p>;
          const hasSchemas = tables.some(({ schema }) => schema !== "public");
          return [...new Set(found.map(({ schema }) => schema))]
            .toSorted((a, b) => a.localeCompare(b))
            .map((schema) => (
              <div key={schema}>
                {hasSchemas && (
                  <p className="catalog-schema ellipsis" title={`Schema ${schema}`}>
                    {schema}
                  </p>
                )}
                <ul className="catalog">
                  {found
                    .filter((table) => table.schema === schema)
                    .map((table) => (
                      <TableBranch
                        key={`${table.name}/${search}`}
                        table={table}
                        columns={matches(table) ? table.columns : table.columns.filter(matches)}
                        startsOpen={search !== "" || table === largest}
                        onPick={onPick}
                      />
                    ))}
                </ul>
              </div>
            ));
        }}
      </Loaded>
    </>
  );
}

interface BranchProps extends Props {
  table: Table;
  columns: Column[];
  startsOpen: boolean;
}

function TableBranch({ table, columns, startsOpen, onPick }: BranchProps): ReactNode {
  const [open, setOpen] = useState(startsOpen);
  return (
    <li>
      <div className="catalog-table">
        <button className="catalog-row" aria-expanded={open} title={table.name} onClick={() => setOpen(!open)}>
          {open ? <ChevronDown aria-hidden /> : <ChevronRight aria-hidden />}
          <strong className="ellipsis grow">{bareName(table)}</strong>
          <span className="catalog-note">{compact(table.rows)} rows</span>
        </button>
        <IconButton label={`Insert ${table.name}`} Icon={TextCursorInput} onClick={() => onPick(table.sql_name)} />
      </div>
      {open && (
        <ul>
          {columns.map(({ name, type }) => (
            <li key={name}>
              <button
                className="catalog-row"
                title={`Insert ${name} (${type})`}
                onClick={() => onPick(typedName(name))}
              >
                <span className="ellipsis grow">{name}</span>
                <span className="catalog-note ellipsis">{type.toLowerCase()}</span>
              </button>
            </li>
          ))}
        </ul>
      )}
    </li>
  );
}
