import { type ReactNode, useRef, useState } from "react";

import type { Table } from "../api/types";
import { counted } from "../format/quantities";
import { Switch } from "../ui/Switch";
import { FileLoad, type LoadHandle } from "./FileLoad";
import { defaultTableName, isInFolder, type Part, sharedTableName } from "./parts";

const WAYS = ["A table for each", "Parts of one table"] as const;

interface Props {
  parts: Part[];
  /** Paths of the files that were left out. */
  clutter: string[];
  tables: Table[];
  onClose: () => void;
}

/** Files that came together, which the user sends to a table each or all to one. */
export function FileBatch({ parts: given, clutter, tables, onClose }: Props): ReactNode {
  const [parts, setParts] = useState(given);
  const [way, setWay] = useState(WAYS[given.some(isInFolder) ? 1 : 0]);
  const [sent, setSent] = useState<Part[]>([]);
  const cards = useRef(new Set<LoadHandle>());
  const isJoint = way === "Parts of one table";
  const waiting = parts.filter((part) => !sent.includes(part));

  const remove = (part: Part): void => (parts.length > 1 ? setParts(parts.filter((one) => one !== part)) : onClose());
  const register = (card: LoadHandle): (() => void) => {
    cards.current.add(card);
    return () => void cards.current.delete(card);
  };
  return (
    <>
      {waiting.length > 1 && (
        <div className="row">
          <strong>{counted(waiting.length, "file")}</strong>
          {/* Once a file is sent, the other way would load it again. */}
          {sent.length === 0 && <Switch label="Where the files go" options={WAYS} value={way} onChange={setWay} />}
          <span className="grow" />
          {!isJoint && (
            <button className="button" onClick={() => cards.current.forEach((card) => card.loadIfReady())}>
              Load all that are ready
            </button>
          )}
        </div>
      )}
      {clutter.length > 0 && waiting.length > 0 && (
        <p className="muted small ellipsis" title={clutter.join("\n")}>
          Left out as hidden, empty or not data: {clutter.join(", ")}
        </p>
      )}
      {isJoint ? (
        <FileLoad
          parts={parts}
          firstName={sharedTableName(parts.map(({ path }) => path))}
          tables={tables}
          onSent={(isSent) => setSent(isSent ? parts : [])}
          onClose={onClose}
        />
      ) : (
        parts.map((part) => (
          <FileLoad
            key={given.indexOf(part)}
            ref={register}
            parts={[part]}
            firstName={defaultTableName(part.file.name)}
            tables={tables}
            onSent={(isSent) => setSent((all) => (isSent ? [...all, part] : all.filter((one) => one !== part)))}
            onClose={() => remove(part)}
          />
        ))
      )}
    </>
  );
}
