import type { ReactNode } from "react";
import { Link } from "react-router";

import type { Model } from "../api/types";
import { count, figure, percent } from "../format/quantities";
import { viewLink } from "../shell/links";
import { Notice } from "../ui/Notice";
import { Stat } from "../ui/Stat";

type Predictor = Exclude<Model, { kind: "baskets" }>;

export function ModelFigures({ model }: { model: Model }): ReactNode {
  if (model.kind !== "baskets") return <PredictorFigures model={model} />;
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

function PredictorFigures({ model }: { model: Predictor }): ReactNode {
  const view = model.kind === "regression" ? null : model.view;
  const origin = view !== null && <Link to={viewLink(view)}>Counted by view {view}</Link>;
  return (
    <>
      <dl className="stats">
        <Scores model={model} />
        <Stat label="Rows" value={count(model.rows)} note={origin} />
        <Stat label="Features" value={count(model.features.length)} />
        {model.kind === "rules" ? (
          <Stat label="Rules" value={count(model.rules.length)} />
        ) : (
          <Stat label="Leaves" value={count(model.leaves)} />
        )}
      </dl>
      {isNoBetter(model) && (
        <Notice tone="info">
          It predicts no better than the baseline.
          {model.kind === "tree" && model.leaves > 1 && " Its branches still show where the rates differ."}
        </Notice>
      )}
    </>
  );
}

function isNoBetter(model: Predictor): boolean {
  const [worse, better] =
    model.kind === "regression" ? [model.baseline_error, model.error] : [model.accuracy, model.baseline];
  return typeof worse === "number" && typeof better === "number" && worse <= better;
}

/** A score means little without that of a model which has learnt nothing. */
function Scores({ model }: { model: Predictor }): ReactNode {
  const heldOut = `on ${count(model.held_out_rows)} held-out rows`;
  if (model.kind === "regression") {
    const size = (error: number | null | undefined): string => (typeof error === "number" ? figure(error) : "–");
    return (
      <>
        <Stat label="Error" value={size(model.error)} note={`root mean square, ${heldOut}`} />
        <Stat label="Baseline" value={size(model.baseline_error)} note="always answering the mean" />
      </>
    );
  }
  const share = (accuracy: number | null | undefined): string =>
    typeof accuracy === "number" ? percent(accuracy, 1) : "–";
  return (
    <>
      <Stat label="Accuracy" value={share(model.accuracy)} note={heldOut} />
      <Stat label="Baseline" value={share(model.baseline)} note="always answering the commonest class" />
    </>
  );
}
