import { expect, test } from "vitest";

import type { View } from "../api/types";
import { BASE, latticeOf } from "./lattice";

test("a view hangs from the nearest views that have all its attributes", () => {
  const views = ["a", "abc", "ab", "ac", "d"].map((id) => ({ id, attributes: id.split("") }) as View);
  const parents = Object.fromEntries(latticeOf(views, undefined, false).map((node) => [node.key, node.parents]));
  expect(parents).toEqual({ [BASE]: [], abc: [BASE], ab: ["abc"], ac: ["abc"], a: ["ab", "ac"], d: [BASE] });
});
