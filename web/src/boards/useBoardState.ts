import { useLayoutEffect, useMemo, useRef } from "react";
import { useSearchParams } from "react-router";

import { type BoardState, type PivotSort, readState, stateParams } from "./link";
import type { Filter } from "./types";

/** Each is one step in the browser's history. */
export interface BoardActions {
  /** Also closes the drivers, which were found under the filters before. */
  filter: (change: (filters: Filter[]) => Filter[]) => void;
  sort: (tile: number, sort: PivotSort) => void;
  showDrivers: (measure: string | undefined, features?: string[]) => void;
}

export interface Steering {
  state: BoardState;
  /** The link's, or else the board's own. */
  filters: Filter[];
  /** Whether the link has filters that cannot be read. */
  damaged: boolean;
  /** Always the same object, so that it never makes a tile draw again. */
  actions: BoardActions;
}

const NO_FILTERS: Filter[] = [];

export function useBoardState(defaults: Filter[] = NO_FILTERS): Steering {
  const [params, setParams] = useSearchParams();
  const state = useMemo(() => readState(params), [params]);
  const latest = useRef({ params, setParams, state, defaults });
  useLayoutEffect(() => {
    latest.current = { params, setParams, state, defaults };
  });
  const actions = useMemo((): BoardActions => {
    const go = (change: BoardState): void => {
      const { params, setParams, state } = latest.current;
      const next = stateParams({ ...state, ...change }, params.get("token"));
      if (next.toString() !== params.toString()) setParams(next);
    };
    return {
      filter(change) {
        const { state, defaults } = latest.current;
        const filters = change(state.filters ?? defaults);
        const areOwn = JSON.stringify(filters) === JSON.stringify(defaults);
        go({ filters: areOwn ? undefined : filters, drivers: undefined, features: undefined });
      },
      sort: (tile, sort) => go({ sorts: { ...latest.current.state.sorts, [tile]: sort } }),
      showDrivers: (drivers, features) => go({ drivers, features }),
    };
  }, []);
  return { state, filters: state.filters ?? defaults, damaged: params.has("filters") && !state.filters, actions };
}
