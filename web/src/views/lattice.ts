/** The part of one fact table's cube lattice that tuning has touched: its views, and the candidates that lost. */

import type { Decision, View } from "../api/types";

export interface LatticeNode {
  key: string;
  attributes: string[];
  /** What tells its attributes apart, since two columns may have one name. */
  ids: string[];
  /** Absent for the base tables and for runners-up. */
  view?: View;
  /** Its place among the greedy picks, from 1. */
  pick?: number;
  /** For a runner-up: the first pick that beat it. */
  lostTo?: number;
  /** Keys of the nodes just above it, which have all its attributes. */
  parents: string[];
  /** Keys of all nodes above it. */
  ancestors: Set<string>;
  depth: number;
}

type Seed = Omit<LatticeNode, "parents" | "ancestors" | "depth">;

export const BASE = "base";

/** Each view's place among the decision's picks. */
export function picksOf(decision: Decision | undefined): Map<string, number> {
  return new Map(decision?.steps.flatMap(({ view }, index) => (view ? [[view, index + 1] as const] : [])));
}

interface Attributed {
  attributes: string[];
  attribute_ids: string[];
}

function runnersUp(views: View[], { steps }: Decision): Seed[] {
  // An older decision has only names. Each stands for the attribute of that name, unless there are several.
  const named = views.flatMap(({ attributes, attribute_ids }) =>
    attribute_ids.map((id, position) => ({ id, name: attributes[position] })),
  );
  const idOf = (name: string): string => {
    const [id, other] = new Set(named.filter((attribute) => attribute.name === name).map(({ id }) => id));
    return id !== undefined && other === undefined ? id : "";
  };
  const idsOf = ({ attributes, attribute_ids }: Attributed): string[] =>
    attribute_ids.length > 0 ? attribute_ids : attributes.map(idOf);
  const keyOf = (candidate: Attributed): string => JSON.stringify(idsOf(candidate).toSorted());

  const seen = new Set([...views, ...steps].map(keyOf));
  // A runner-up does not name its fact table, so it is known by its attributes.
  const known = new Set(named.map(({ id }) => id));
  const seeds: Seed[] = [];
  for (const [index, step] of steps.entries()) {
    for (const candidate of step.runners_up) {
      const [key, ids] = [keyOf(candidate), idsOf(candidate)];
      if (!seen.has(key) && ids.every((id) => known.has(id))) {
        seeds.push({ key, attributes: candidate.attributes, ids, lostTo: index + 1 });
      }
      seen.add(key);
    }
  }
  return seeds;
}

/** The base tables come first, and every node comes after all its ancestors. */
export function latticeOf(views: View[], decision: Decision | undefined, withRunnersUp: boolean): LatticeNode[] {
  const picks = picksOf(decision);
  const seeds: Seed[] = [
    ...views.map((view) => ({
      key: view.id,
      attributes: view.attributes,
      ids: view.attribute_ids,
      view,
      pick: picks.get(view.id),
    })),
    ...(decision && withRunnersUp ? runnersUp(views, decision) : []),
  ].sort((a, b) => b.attributes.length - a.attributes.length);

  const base: LatticeNode = { key: BASE, attributes: [], ids: [], parents: [], ancestors: new Set(), depth: 0 };
  const placed: { node: LatticeNode; has: Set<string> }[] = [];
  for (const seed of seeds) {
    const has = new Set(seed.ids);
    const finer = placed.filter((other) => other.has.size > has.size && seed.ids.every((id) => other.has.has(id)));
    const above = [base, ...finer.map(({ node }) => node)];
    const indirect = new Set(above.flatMap(({ ancestors }) => [...ancestors]));
    const node = {
      ...seed,
      parents: above.map(({ key }) => key).filter((key) => !indirect.has(key)),
      ancestors: new Set(above.map(({ key }) => key)),
      depth: Math.max(...above.map(({ depth }) => depth)) + 1,
    };
    placed.push({ node, has });
  }
  return [base, ...placed.map(({ node }) => node)];
}
