import { useQuery, type UseQueryResult } from "@tanstack/react-query";

import type { components } from "../../generated/schema";
import { STATE } from "../api/cache";
import { api, bodyOf } from "../api/client";

type Schemas = components["schemas"];
export type Token = Schemas["TokenReply"];
export type Role = Token["role"];

export function useTokens(): UseQueryResult<Token[]> {
  return useQuery({
    queryKey: [STATE, "tokens"],
    queryFn: async () => (await bodyOf(api.GET("/api/v1/admin/tokens"))).tokens,
  });
}

export function createToken(body: Schemas["TokenRequest"]): Promise<Token & { token: string }> {
  return bodyOf(api.POST("/api/v1/admin/tokens", { body }));
}

export async function revokeToken(name: string): Promise<void> {
  await api.DELETE("/api/v1/admin/tokens/{name}", { params: { path: { name } } });
}
