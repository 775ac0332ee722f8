import { api, ApiError, bodyOf } from "./client";

/** `committing` is a write that was past stopping. */
export type CancelOutcome = "cancelled" | "committing" | "ended";

export async function cancelStatement(id: number): Promise<CancelOutcome> {
  try {
    const { cancelled } = await bodyOf(api.DELETE("/api/v1/admin/statements/{id}", { params: { path: { id } } }));
    return cancelled ? "cancelled" : "committing";
  } catch (error) {
    if (error instanceof ApiError && error.code === "not_found") return "ended";
    throw error;
  }
}
