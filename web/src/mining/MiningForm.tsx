import { useQuery } from "@tanstack/react-query";
import { Pickaxe } from "lucide-react";
import { type ReactNode, useState } from "react";

import { api, bodyOf } from "../api/client";
import { mine } from "../api/jobs";
import { runSql } from "../api/queries";
import { useCatalog, useChange } from "../api/state";
import type { Column, Job } from "../api/types";
import { useSettled } from "../browser/useSettled";
import { isCalendarType, isNumericType } from "../format/cells";
import { OWN_SETTINGS } from "../sql/settings";
import { largestTable } from "../sql/starter";
import { JobProgress } from "../tuning/JobProgress";
import { Card } from "../ui/Card";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Select } from "../ui/Select";
import { Switch } from "../ui/Switch";

const PURPOSES = {
  Tree: "What drives a column, as a series of questions.",
  Rules: "What drives a column, as a short list of if-then rules.",
  Baskets: "Which items turn up together.",
};
type Kind = keyof typeof PURPOSES;

const TASKS = [
  ["regress", "Its mean"],
  ["classify", "Each value, as a class"],
] as const;

interface Props {
  onMined: (model: number) => void;
}

export function MiningForm({ onMined }: Props): ReactNode {
  const [kind, setKind] = useState<Kind>("Tree");
  const kinds = <Switch label="Kind of model" options={["Tree", "Rules", "Baskets"]} value={kind} onChange={setKind} />;
  return (
    <Card title="New model" summary={PURPOSES[kind]} actions={kinds}>
      <Loaded query={useCatalog()}>
        {({ tables }) => {
          const table = largestTable(tables);
          if (!table) return <Empty title="There are no tables yet" />;
          return <Source kind={kind} first={`select * from ${table.sql_name}`} onMined={onMined} />;
        }}
      </Loaded>
    </Card>
  );
}

function Source({ kind, first, onMined }: Props & { kind: Kind; first: string }): ReactNode {
  const [typed, setTyped] = useState(first);
  const source = useSettled(typed);
  const columns = useQuery({
    queryKey: ["columns", source],
    // Inside parentheses, whatever is typed can only be a query. The line break ends a comment.
    queryFn: async ({ signal }) =>
      (
        await runSql(`select * from (${source.replace(/;\s*$/, "")}\n) limit 0`, OWN_SETTINGS, {
          useViews: false,
          signal,
        })
      ).columns,
  });
  return (
    <>
      <label className="field">
        Source, a SELECT
        <textarea rows={4} spellCheck={false} value={typed} onChange={(event) => setTyped(event.target.value)} />
      </label>
      <Loaded query={columns}>
        {(list) => <Settings key={source} kind={kind} source={source} columns={list} onMined={onMined} />}
      </Loaded>
    </>
  );
}

function Settings({
  kind,
  source,
  columns,
  onMined,
}: Props & { kind: Kind; source: string; columns: Column[] }): ReactNode {
  const names = columns.map(({ name }) => name);
  // A date or a time is seldom what one would predict, and has too many values for classes.
  const likeliest = columns.findLast(({ type }) => !isCalendarType(type)) ?? columns.at(-1);
  const [subject, setSubject] = useState(likeliest?.name ?? "");
  const [basket, setBasket] = useState(names[0] ?? "");
  const [leftOut, setLeftOut] = useState<string[]>([]);
  const [task, setTask] = useState<(typeof TASKS)[number][0]>("regress");
  const [depth, setDepth] = useState("5");
  const [support, setSupport] = useState("1");
  const [confidence, setConfidence] = useState("50");
  const [job, setJob] = useState<Job>();

  const isNumber = columns.some(({ name, type }) => name === subject && isNumericType(type));
  const others = names.filter((name) => name !== subject);
  const features = leftOut.length > 0 ? others.filter((name) => !leftOut.includes(name)) : undefined;
  const start = (): Promise<Job> => {
    const body = { source, dialect: OWN_SETTINGS.dialect, target: subject, features };
    if (kind === "Rules") return bodyOf(api.POST("/api/v1/mining/rules", { body }));
    if (kind === "Tree") {
      const shape = { max_depth: Number(depth), task: isNumber ? task : "classify" } as const;
      return bodyOf(api.POST("/api/v1/mining/trees", { body: { ...body, ...shape } }));
    }
    const shares = { min_support: Number(support) / 100, min_confidence: Number(confidence) / 100 };
    return bodyOf(
      api.POST("/api/v1/mining/baskets", {
        body: { source, dialect: OWN_SETTINGS.dialect, basket, item: subject, ...shares },
      }),
    );
  };
  const mining = useChange(async () => mine(await start(), setJob).finally(() => setJob(undefined)));
  const toggle = (name: string): void =>
    setLeftOut(leftOut.includes(name) ? leftOut.filter((other) => other !== name) : [...leftOut, name]);

  return (
    <>
      <div className="row mining-settings">
        {kind === "Baskets" && <Select label="Basket" options={names} value={basket} onChange={setBasket} />}
        <Select label={kind === "Baskets" ? "Item" : "Target"} options={names} value={subject} onChange={setSubject} />
        {kind === "Tree" && isNumber && <Select label="Predict" options={TASKS} value={task} onChange={setTask} />}
        {kind === "Tree" && <NumberField label="Greatest depth" value={depth} onChange={setDepth} />}
        {kind === "Baskets" && <NumberField label="Least support, %" value={support} onChange={setSupport} />}
        {kind === "Baskets" && <NumberField label="Least confidence, %" value={confidence} onChange={setConfidence} />}
      </div>
      {kind !== "Baskets" && (
        <div className="row mining-features" role="group" aria-label="Features">
          <h3>Features</h3>
          {others.map((name) => (
            <label key={name} className="inline-field">
              <input type="checkbox" checked={!leftOut.includes(name)} onChange={() => toggle(name)} />
              {name}
            </label>
          ))}
        </div>
      )}
      <div className="row">
        <button
          className="button primary"
          disabled={mining.isPending}
          onClick={() => mining.mutate(undefined, { onSuccess: (model) => model !== null && onMined(model) })}
        >
          <Pickaxe aria-hidden />
          Mine
        </button>
      </div>
      {job && <JobProgress job={job} />}
      <ErrorNotice error={mining.error} />
      {mining.data === null && <Notice tone="info">Cancelled. Nothing was saved.</Notice>}
    </>
  );
}

function NumberField({
  label,
  value,
  onChange,
}: {
  label: string;
  value: string;
  onChange: (value: string) => void;
}): ReactNode {
  return (
    <label className="field">
      {label}
      <input type="number" min={0} step="any" value={value} onChange={(event) => onChange(event.target.value)} />
    </label>
  );
}
