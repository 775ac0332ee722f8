import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { ArrowLeftRight, ChevronsLeft, ChevronsUp, SquareTerminal } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link } from "react-router";

import { type Result, runSql } from "../api/queries";
import { AddToBoard } from "../boards/AddToBoard";
import { count, duration } from "../format/quantities";
import { ExportButton } from "../result/ExportButton";
import { Routes } from "../route/Routes";
import { queryLink } from "../shell/links";
import { OWN_SETTINGS } from "../sql/settings";
import { SqlText } from "../sql/SqlText";
import { Card } from "../ui/Card";
import { Loaded } from "../ui/Loaded";
import { boardTile } from "./boardTile";
import { type Crosstab, crosstabOf } from "./crosstab";
import { FieldPicker } from "./FieldPicker";
import { memberLabel } from "./labels";
import { exportSql, pivotSql } from "./orderedSql";
import { type Axis, drillDown, type Member, type Pivot, rollUp } from "./pivot";
import { PivotChart } from "./PivotChart";
import { PivotTable } from "./PivotTable";
import { RowOrder } from "./RowOrder";
import type { PivotProps } from "./Shelves";

const MOST_CELLS = 50_000;

/** A result with the pivot that asked for it, which stays on the page while the next one runs. */
interface Answer {
  pivot: Pivot;
  sql: string;
  result: Result;
  crosstab: Crosstab;
}

async function answer(pivot: Pivot, unlimited: string, signal: AbortSignal): Promise<Answer> {
  const sql = `${unlimited}\nLIMIT ${MOST_CELLS + 1}`;
  const result = await runSql(sql, OWN_SETTINGS, { signal });
  if (result.rows.length > MOST_CELLS) {
    throw new Error(
      `this pivot has more than ${count(MOST_CELLS)} cells. Add a filter, keep the top rows, or take a coarser field`,
    );
  }
  return { pivot, sql, result, crosstab: crosstabOf(pivot, result) };
}

export function PivotResult({ star, pivot, onChange }: PivotProps): ReactNode {
  const sql = pivotSql(pivot, star);
  const query = useQuery({
    queryKey: ["pivot", sql, pivot],
    queryFn: ({ signal }) => answer(pivot, sql, signal),
    placeholderData: keepPreviousData,
    structuralSharing: false,
    gcTime: 0,
  });
  const [drilling, setDrilling] = useState<{ from: Pivot; axis: Axis; members: Member[] }>();
  const drilled = drilling && star.fields.get(drilling.from[drilling.axis][drilling.members.length - 1] ?? "");
  const hasFields = pivot.rows.length + pivot.columns.length > 0;

  const actions = hasFields && (
    <>
      {pivot.rows.length > 0 && (
        <button className="button" onClick={() => onChange(rollUp(pivot, "rows"))}>
          <ChevronsUp aria-hidden />
          Roll up rows
        </button>
      )}
      {pivot.columns.length > 0 && (
        <button className="button" onClick={() => onChange(rollUp(pivot, "columns"))}>
          <ChevronsLeft aria-hidden />
          Roll up columns
        </button>
      )}
      <button className="button" onClick={() => onChange({ ...pivot, rows: pivot.columns, columns: pivot.rows })}>
        <ArrowLeftRight aria-hidden />
        Swap
      </button>
    </>
  );
  const hint = hasFields ? "Pick a heading to drill down." : "Add rows or columns to break it down.";
  const summary = query.isFetching ? "Running…" : query.data && `${duration(query.data.result.elapsed_ms)}. ${hint}`;

  return (
    <>
      <Card title="Pivot table" summary={summary} actions={actions}>
        {pivot.rows.length > 0 && <RowOrder star={star} pivot={pivot} onChange={onChange} />}
        <Loaded query={query}>
          {(shown) => (
            <PivotTable
              key={shown.sql}
              star={star}
              pivot={shown.pivot}
              crosstab={shown.crosstab}
              onDrill={
                query.isPlaceholderData ? undefined : (axis, members) => setDrilling({ from: pivot, axis, members })
              }
            />
          )}
        </Loaded>
        <div className="row end">
          <AddToBoard {...boardTile(pivot, star)} />
          <ExportButton sql={exportSql(pivot, star)} settings={OWN_SETTINGS} fileName="pivot.csv" />
        </div>
      </Card>
      {query.data && hasFields && <PivotChart star={star} pivot={query.data.pivot} crosstab={query.data.crosstab} />}
      <Card
        title="SQL"
        actions={
          <Link className="button" to={queryLink(sql)}>
            <SquareTerminal aria-hidden />
            Open in the editor
          </Link>
        }
      >
        <SqlText sql={sql} layout="block" />
      </Card>
      {query.data && (
        <Routes key={query.data.sql} sql={query.data.sql} settings={OWN_SETTINGS} result={query.data.result} />
      )}
      {drilling && (
        <FieldPicker
          title={`Drill into ${memberLabel(drilling.members.at(-1) ?? null, drilled)} by`}
          star={star}
          offers={({ id }) => !drilling.from.rows.includes(id) && !drilling.from.columns.includes(id)}
          nearest={drilled?.source}
          onPick={({ id }) => {
            setDrilling(undefined);
            onChange(drillDown(drilling.from, drilling.axis, drilling.members, id));
          }}
          onClose={() => setDrilling(undefined)}
        />
      )}
    </>
  );
}
