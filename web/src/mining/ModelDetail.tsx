import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { Link } from "react-router";

import { useCanWrite } from "../api/access";
import { api, bodyOf } from "../api/client";
import type { Model } from "../api/types";
import { parseExactly } from "../format/cells";
import { count, percent } from "../format/quantities";
import { viewLink } from "../shell/links";
import { SqlText } from "../sql/SqlText";
import { Card } from "../ui/Card";
import { DataTable } from "../ui/DataTable";
import { DropButton } from "../ui/DropButton";
import { Loaded } from "../ui/Loaded";
import { Warnings } from "../ui/Notice";
import { Stat } from "../ui/Stat";
import { titleOf, valueText } from "./modelText";
import { RuleTable } from "./RuleTable";
import { TreePicture } from "./TreePicture";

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
            <Figures model={model} />
          </Card>
          {model.kind === "baskets" ? <Baskets model={model} /> : <Classifier model={model} />}
        </>
      )}
    </Loaded>
  );
}

function Figures({ model }: { model: Model }): ReactNode {
  if (model.kind === "baskets") {
    const candidates = model.candidates_counted + model.candidates_pruned;
    return (
      <dl className="stats">
        <Stat label="Baskets" value={count(model.baskets)} />
        <Stat label="Itemsets" value={count(model.itemsets.length)} />
        <Stat label="Rules" value={count(model.rules.length)} />
        <Stat
          label="Candidates spared"
          value={percent(model.candidates_pruned, candidates)}
          note={`of ${count(candidates)}`}
        />
      </dl>
    );
  }
  const origin = model.view !== null && <Link to={viewLink(model.view)}>Counted by view {model.view}</Link>;
  const accuracy = model.accuracy === null ? "–" : percent(model.accuracy, 1);
  return (
    <dl className="stats">
      <Stat label="Accuracy" value={accuracy} note={`on ${count(model.held_out_rows)} held-out rows`} />
      <Stat label="Rows" value={count(model.rows)} note={origin} />
      <Stat label="Features" value={count(model.features.length)} />
      {model.kind === "tree" ? (
        <Stat label="Leaves" value={count(model.leaves)} />
      ) : (
        <Stat label="Rules" value={count(model.rules.length)} />
      )}
    </dl>
  );
}

function Classifier({ model }: { model: Exclude<Model, { kind: "baskets" }> }): ReactNode {
  return (
    <>
      <Warnings warnings={model.warnings} />
      {model.kind === "tree" ? (
        <TreePicture tree={model.tree} classes={model.classes.map(valueText)} />
      ) : (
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
