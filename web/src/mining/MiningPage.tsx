import "./mining.css";

import type { ReactNode } from "react";

import { useCanWrite } from "../api/access";
import { useModels } from "../api/state";
import type { ModelSummary } from "../api/types";
import { useLinkParam } from "../browser/useLinkParam";
import { moment } from "../format/quantities";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Workbench } from "../ui/Page";
import { MiningForm } from "./MiningForm";
import { ModelDetail } from "./ModelDetail";
import { titleOf } from "./modelText";

export function MiningPage(): ReactNode {
  const [models, canWrite] = [useModels(), useCanWrite()];
  const [picked, pick] = useLinkParam("model");
  const panel = (
    <>
      {canWrite && (
        <button className="button" disabled={picked === null} onClick={() => pick(null)}>
          New model
        </button>
      )}
      <h2>Saved models</h2>
      <Loaded query={models}>{(list) => <ModelList models={list} picked={picked} onPick={pick} />}</Loaded>
    </>
  );
  return (
    <Workbench title="Mining" panelLabel="Models" panel={panel}>
      {picked !== null && <ModelDetail key={picked} id={Number(picked)} onDropped={() => pick(null)} />}
      {picked === null && canWrite && <MiningForm onMined={(model) => pick(String(model))} />}
      {picked === null && !canWrite && <Empty title="Pick a saved model" />}
    </Workbench>
  );
}

interface ListProps {
  models: ModelSummary[];
  picked: string | null;
  onPick: (model: string) => void;
}

function ModelList({ models, picked, onPick }: ListProps): ReactNode {
  if (models.length === 0) return <p className="muted">There are no models yet.</p>;
  return (
    <ul className="model-list">
      {models.map(({ model, kind, subject, created }) => (
        <li key={model}>
          <button aria-current={String(model) === picked} onClick={() => onPick(String(model))}>
            <span className="ellipsis">{titleOf(kind, subject)}</span>
            <span className="muted small">
              Model {model} · {moment(created)}
            </span>
          </button>
        </li>
      ))}
    </ul>
  );
}
