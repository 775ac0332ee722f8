import "./data.css";

import { useQuery } from "@tanstack/react-query";
import { Plus, X } from "lucide-react";
import { type ReactNode, useMemo, useState } from "react";

import { addRelationship, checkJoin } from "../api/relationships";
import { useChange } from "../api/state";
import type { Join, KeyCheck, Table } from "../api/types";
import { useSettled } from "../browser/useSettled";
import { count, counted, percent } from "../format/quantities";
import { Dialog } from "../ui/Dialog";
import { IconButton } from "../ui/IconButton";
import { Loaded, Loading } from "../ui/Loaded";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Select } from "../ui/Select";
import { columnsText } from "./joinText";
import { guessPair, type KeyPair } from "./keyGuess";

const CHECKING = "Checking the key…";

interface Props {
  title: string;
  /** The table whose rows refer to the dimension. */
  table: Table;
  tables: Table[];
  onClose: () => void;
}

function namesOf(items: { name: string }[]): string[] {
  return items.map(({ name }) => name);
}

/** Adds a relationship, once a check has found that its key is unique and that some rows match. */
export function JoinDialog({ title, table, tables, onClose }: Props): ReactNode {
  // The table itself comes last: an employee may refer to a manager.
  const dimensions = [...tables.filter(({ name }) => name !== table.name), table];
  const [dimension, setDimension] = useState(dimensions[0] ?? table);
  const [pairs, setPairs] = useState(() => [guessPair(table, dimension, [])]);
  const join = useMemo<Join>(
    () => ({
      from_table: table.name,
      from_columns: pairs.map(({ column }) => column),
      to_table: dimension.name,
      to_columns: pairs.map(({ key }) => key),
    }),
    [table.name, dimension.name, pairs],
  );
  const checked = useSettled(join);
  const check = useQuery({
    queryKey: ["key check", checked],
    queryFn: ({ signal }) => checkJoin(checked, signal),
    gcTime: 0,
  });
  const isSound = checked === join && check.data?.unique === true && check.data.matched_rows > 0;
  const adding = useChange(() => addRelationship(join));

  const pickDimension = (name: string): void => {
    const picked = dimensions.find((other) => other.name === name) ?? table;
    setDimension(picked);
    setPairs([guessPair(table, picked, [])]);
  };
  return (
    <Dialog title={title} onClose={onClose}>
      <p className="muted">Each row of {table.name} may match one row of the dimension. Everyone will see the join.</p>
      <Select label="Dimension" options={namesOf(dimensions)} value={dimension.name} onChange={pickDimension} />
      <KeyPairs table={table} dimension={dimension} pairs={pairs} onChange={setPairs} />
      <div className="key-verdict">
        {checked === join ? (
          <Loaded query={check} label={CHECKING}>
            {(found) => <Verdict join={join} check={found} />}
          </Loaded>
        ) : (
          <Loading label={CHECKING} />
        )}
      </div>
      <ErrorNotice error={adding.error} />
      <div className="row end">
        <button
          className="button primary"
          disabled={!isSound || adding.isPending}
          onClick={() => adding.mutate(undefined, { onSuccess: onClose })}
        >
          Join
        </button>
      </div>
    </Dialog>
  );
}

interface PairsProps {
  table: Table;
  dimension: Table;
  pairs: KeyPair[];
  onChange: (pairs: KeyPair[]) => void;
}

function KeyPairs({ table, dimension, pairs, onChange }: PairsProps): ReactNode {
  return (
    <>
      {pairs.map((pair, index) => {
        const place = index > 0 ? ` (${index + 1})` : "";
        return (
          <div key={index} className="key-pair">
            <Select
              label={`Column of ${table.name}${place}`}
              options={namesOf(table.columns)}
              value={pair.column}
              onChange={(column) => onChange(pairs.with(index, { ...pair, column }))}
            />
            <Select
              label={`Key of ${dimension.name}${place}`}
              options={namesOf(dimension.columns)}
              value={pair.key}
              onChange={(key) => onChange(pairs.with(index, { ...pair, key }))}
            />
            {pairs.length > 1 && (
              <IconButton
                label={`Take ${pair.key} out of the key`}
                Icon={X}
                onClick={() => onChange(pairs.toSpliced(index, 1))}
              />
            )}
          </div>
        );
      })}
      {pairs.length < Math.min(table.columns.length, dimension.columns.length) && (
        <div className="row">
          <button className="button" onClick={() => onChange([...pairs, guessPair(table, dimension, pairs)])}>
            <Plus aria-hidden />
            Add a column to the key
          </button>
        </div>
      )}
    </>
  );
}

function Verdict({ join, check }: { join: Join; check: KeyCheck }): ReactNode {
  const { from_table, to_table, to_columns } = join;
  const { unique, duplicate, rows, matched_rows } = check;
  if (!unique) {
    return (
      <Notice tone="warning">
        <p>
          The key is not unique: {to_table} has several rows with {columnsText(to_columns)} ={" "}
          <strong>{columnsText(duplicate ?? [])}</strong>.
        </p>
        <p className="muted">Pick another key, or add a column to it.</p>
      </Notice>
    );
  }
  if (matched_rows === 0) return <Notice tone="warning">No row of {from_table} matches this key.</Notice>;
  return (
    <Notice tone={matched_rows < rows / 2 ? "warning" : "good"}>
      The key is unique, and matches {count(matched_rows)} of the {counted(rows, "row")} of {from_table} (
      {percent(matched_rows, rows)}).{matched_rows < rows && " The others get NULL."}
    </Notice>
  );
}
