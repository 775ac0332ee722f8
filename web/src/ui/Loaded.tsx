import type { UseQueryResult } from "@tanstack/react-query";
import { LoaderCircle } from "lucide-react";
import type { ReactNode } from "react";

import { ErrorNotice } from "./Notice";

export function Loading({ label = "Loading…" }: { label?: string }): ReactNode {
  return (
    <p className="loading" role="status">
      <LoaderCircle aria-hidden />
      {label}
    </p>
  );
}

interface Props<T> {
  query: UseQueryResult<T>;
  label?: string;
  children: (data: T) => ReactNode;
}

/** When a refresh fails, the last reply stays on the page below the error. */
export function Loaded<T>({ query, label, children }: Props<T>): ReactNode {
  if (query.isPending) return <Loading label={label} />;
  return (
    <>
      <ErrorNotice error={query.error} onRetry={() => void query.refetch()} />
      {query.data !== undefined && children(query.data)}
    </>
  );
}
