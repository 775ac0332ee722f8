import { api, bodyOf } from "./client";
import type { Join, KeyCheck, Relationship } from "./types";

/** Cheap even for a wrong key, since it joins nothing many to many. */
export function checkJoin(body: Join, signal: AbortSignal): Promise<KeyCheck> {
  return bodyOf(api.POST("/api/v1/relationships/check", { body, signal }));
}

export function addRelationship(body: Join): Promise<unknown> {
  return api.POST("/api/v1/relationships", { body });
}

export function removeRelationship({ id }: Relationship): Promise<unknown> {
  return api.DELETE("/api/v1/relationships/{id}", { params: { path: { id } } });
}
