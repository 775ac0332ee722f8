import { expect, test } from "vitest";

import type { Decision, View } from "../api/types";
import { BASE, latticeOf } from "./lattice";

/** An attribute is named by what follows the last dot of its id. */
function viewOf(id: string, attribute_ids: string[]): View {
  return { id, attribute_ids, attributes: attribute_ids.map((one) => one.replace(/.*\./, "")) } as View;
}

function parentsOf(views: View[], runnersUp: object[] = []): Record<string, string[]> {
  const decision = { steps: [{ attributes: [], attribute_ids: [], runners_up: runnersUp }] } as unknown as Decision;
  return Object.fromEntries(latticeOf(views, decision, true).map(({ key, parents }) => [key, parents]));
}

const NAMESAKES = [viewOf("v1", ["stores.name", "day"]), viewOf("v2", ["items.name"])];

test("a view hangs from the nearest views that have all its attributes", () => {
  const views = ["a", "abc", "ab", "ac", "d"].map((id) => viewOf(id, id.split("")));
  expect(parentsOf(views)).toEqual({ [BASE]: [], abc: [BASE], ab: ["abc"], ac: ["abc"], a: ["ab", "ac"], d: [BASE] });
});

test("two columns of one name are two attributes, for runners-up too", () => {
  expect(parentsOf(NAMESAKES, [viewOf("", ["stores.name"])])).toEqual({
    [BASE]: [],
    v1: [BASE],
    v2: [BASE],
    '["stores.name"]': ["v1"],
  });
});

test("an older decision's runner-up is placed only if its names leave no doubt", () => {
  const runnersUp = [["day"], ["name"]].map((attributes) => ({ attributes, attribute_ids: [] }));
  expect(parentsOf(NAMESAKES, runnersUp)).toEqual({ [BASE]: [], v1: [BASE], v2: [BASE], '["day"]': ["v1"] });
});
