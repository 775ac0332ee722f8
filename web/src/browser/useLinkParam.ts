import { useSearchParams } from "react-router";

/** A setting that is kept in the page's link. It adds no step to the browser's history. */
export function useLinkParam(name: string): [string | null, (value: string | null) => void] {
  const [params, setParams] = useSearchParams();
  const set = (value: string | null): void => {
    const next = new URLSearchParams(params);
    if (value === null) next.delete(name);
    else next.set(name, value);
    setParams(next, { replace: true });
  };
  return [params.get(name), set];
}
