import { type ReactNode, useState } from "react";

import { runSql } from "../api/queries";
import { fetchCatalog, useChange } from "../api/state";
import type { Table } from "../api/types";
import { OWN_SETTINGS } from "../sql/settings";
import { bareName } from "../sql/tableNames";
import { Dialog } from "../ui/Dialog";
import { Names } from "../ui/Names";
import { ErrorNotice } from "../ui/Notice";
import { Select } from "../ui/Select";
import { joinSql } from "./pivotSql";
import { Shelf } from "./Shelves";
import type { Star } from "./star";

interface Props {
  star: Star;
  tables: Table[];
}

export function Dimensions({ star, tables }: Props): ReactNode {
  const [joining, setJoining] = useState(false);
  const others = tables.filter((table) => table !== star.fact.table);
  const [first] = others;
  if (!first) return null;
  return (
    <Shelf title="Dimensions" addLabel="Join a dimension" onAdd={() => setJoining(true)}>
      <Names
        names={star.sources.slice(1).map(({ alias }) => alias)}
        none="None is known yet. Join one to use its columns."
      />
      {joining && <JoinDialog fact={star.fact.table} others={others} first={first} onClose={() => setJoining(false)} />}
    </Shelf>
  );
}

interface Join {
  dimension: Table;
  column: string;
  key: string;
}

/** A column of the same name if there is one, or else the dimension's first column and one named after the dimension. */
function guessJoin(fact: Table, dimension: Table): Join {
  const names = fact.columns.map(({ name }) => name);
  const shared = dimension.columns.find(({ name }) => name !== "id" && names.includes(name))?.name;
  const stem = bareName(dimension).toLowerCase().replace(/s$/, "");
  const column = shared ?? names.find((name) => name.toLowerCase().includes(stem)) ?? names[0] ?? "";
  return { dimension, column, key: shared ?? dimension.columns[0]?.name ?? "" };
}

/** The server learns relationships from queries, so this asks one that has the join. */
async function teach(fact: Table, { dimension, column, key }: Join): Promise<void> {
  const relationship = { from_table: fact.name, from_columns: [column], to_table: dimension.name, to_columns: [key] };
  const parent = { alias: bareName(fact), table: fact };
  // Two schemas may each have a table of one name.
  const isTaken = bareName(dimension).toLowerCase() === parent.alias.toLowerCase();
  const joined = {
    alias: isTaken ? `${parent.alias}_2` : bareName(dimension),
    table: dimension,
    join: { parent, relationship },
  };
  const { routes } = await runSql(`SELECT count(*) ${joinSql(parent)} ${joinSql(joined)}`, OWN_SETTINGS);
  const { relationships } = await fetchCatalog();
  const isLearnt = relationships.some(
    (known) => known.from_table === fact.name && known.to_table === dimension.name && known.from_columns[0] === column,
  );
  if (!isLearnt) throw new Error(routes[0]?.reason ?? `${key} is not a unique key of ${dimension.name}`);
}

interface DialogProps {
  fact: Table;
  others: Table[];
  first: Table;
  onClose: () => void;
}

function JoinDialog({ fact, others, first, onClose }: DialogProps): ReactNode {
  const [join, setJoin] = useState(() => guessJoin(fact, first));
  const teaching = useChange(() => teach(fact, join));
  const namesOf = (items: { name: string }[]): string[] => items.map(({ name }) => name);
  return (
    <Dialog title="Join a dimension" onClose={onClose}>
      <p className="muted">The dimension's key must be unique. Joins in SQL queries are learnt the same way.</p>
      <Select
        label="Dimension"
        options={namesOf(others)}
        value={join.dimension.name}
        onChange={(name) => setJoin(guessJoin(fact, others.find((table) => table.name === name) ?? first))}
      />
      <Select
        label="Its key"
        options={namesOf(join.dimension.columns)}
        value={join.key}
        onChange={(key) => setJoin({ ...join, key })}
      />
      <Select
        label={`Column of ${fact.name}`}
        options={namesOf(fact.columns)}
        value={join.column}
        onChange={(column) => setJoin({ ...join, column })}
      />
      <ErrorNotice error={teaching.error} />
      <div className="row end">
        <button
          className="button primary"
          disabled={teaching.isPending}
          onClick={() => teaching.mutate(undefined, { onSuccess: onClose })}
        >
          Join
        </button>
      </div>
    </Dialog>
  );
}
