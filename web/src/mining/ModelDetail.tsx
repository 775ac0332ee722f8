import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";

import { useCanWrite } from "../api/access";
import { api, bodyOf } from "../api/client";
import type { Model } from "../api/types";
import { parseExactly } from "../format/cells";
import { count } from "../format/quantities";
import { SqlText } from "../sql/SqlText";
import { Card } from "../ui/Card";
import { DataTable } from "../ui/DataTable";
import { DropButton } from "../ui/DropButton";
import { Loaded } from "../ui/Loaded";
import { Warnings } from "../ui/Notice";
import { ClassTree } from "./ClassTree";
import { MeanTree } from "./MeanTree";
import { ModelFigures } from "./ModelFigures";
import { titleOf, valueText } from "./modelText";
import { RuleTable } from "./RuleTable";

const ROUTE = "/api/v1/mining/models/{id}";

export function ModelDetail({ id, onDropped }: { id: number; onDropped: () => void }): ReactNode {
  const [params, canWrite] = [{ path: { id } }, useCanWrite()];
  const saved = useQuery({
    queryKey: ["model", id],
    queryFn: async () => parseExactly(await bodyOf(api.GET(ROUTE, { params, parseAs: "text" }))) as Model,
    staleTime: Infinity,
  });
  const drop = canWrite && (
    <DropButton
      subject={`model ${id}`}
      consequence="Its source is not changed."
      drop={() => api.DELETE(ROUTE, { params })}
      onDropped={onDropped}
    />
  );
  return (
    <Loaded query={saved}>
      {(model) => (
        <>
          <Card title={titleOf(model.kind, model.kind === "baskets" ? model.item : model.target)} actions={drop}>
            <SqlText sql={model.source} layout="block" />
            <ModelFigures model={model} />
          </Card>
          {model.kind === "baskets" ? <Baskets model={model} /> : <Predictor model={model} />}
        </>
      )}
    </Loaded>
  );
}

function Predictor({ model }: { model: Exclude<Model, { kind: "baskets" }> }): ReactNode {
  return (
    <>
      <Warnings warnings={model.warnings} />
      {model.kind === "tree" && <ClassTree tree={model.tree} classes={model.classes.map(valueText)} />}
      {model.kind === "regression" && <MeanTree tree={model.tree} />}
      {model.kind === "rules" && (
        <RuleTable
          summary="The rule with the lowest number that matches a row decides."
          unit="Rows"
          rules={model.rules.map((rule, index) => ({
            ...rule,
            order: index + 1,
            given: rule.if.join(" AND ") || "otherwise",
            then: valueText(rule.then),
          }))}
        />
      )}
      <Card title="Prediction" summary="This expression runs in Tessera, DuckDB and PostgreSQL.">
        <SqlText sql={model.predict_sql} layout="block" />
      </Card>
    </>
  );
}

function Baskets({ model }: { model: Extract<Model, { kind: "baskets" }> }): ReactNode {
  const listed = (items: unknown[]): string => items.map(valueText).join(", ");
  return (
    <>
      <RuleTable
        summary="Lift says how many times as often the right side turns up, given the left."
        unit="Baskets"
        rules={model.rules.map((rule) => ({
          ...rule,
          rows: rule.count,
          given: listed(rule.if),
          then: listed(rule.then),
        }))}
      />
      <Card title="Itemsets">
        <DataTable
          label="Itemsets"
          rows={model.itemsets}
          rankedBy="Baskets"
          firstRows={10}
          columns={[
            { header: "Items", kind: "wide", cell: ({ items }) => listed(items) },
            { header: "Size", kind: "numeric", cell: ({ items }) => items.length, rank: ({ items }) => items.length },
            { header: "Baskets", kind: "numeric", cell: (set) => count(set.count), rank: (set) => set.count },
          ]}
        />
      </Card>
    </>
  );
}
