import { useQuery } from "@tanstack/react-query";
import { type ReactNode, useCallback, useId, useMemo } from "react";

import { fetchView } from "../api/state";
import type { Fragment, Route } from "../api/types";
import { FragmentMap, HOTTEST, Swatch } from "../fragments/FragmentMap";
import { Loaded } from "../ui/Loaded";
import { Notice } from "../ui/Notice";

export function RouteFragments({ viewId, route }: { viewId: string; route: Route }): ReactNode {
  // Fetched once: the picture is of the view as the query found it.
  const view = useQuery({ queryKey: ["routed view", useId(), viewId], queryFn: () => fetchView(viewId), gcTime: 0 });
  const read = useMemo(() => new Set(route.fragments), [route]);
  const heatOf = useCallback(({ id }: Fragment) => (read.has(id) ? HOTTEST : 0), [read]);
  return (
    <Loaded query={view}>
      {({ fragments }) => {
        // The rows tell nothing, since a query may read only part of a fragment.
        if (fragments.length !== route.fragments_total) {
          return <Notice tone="info">The view has changed since. Run the query again to see its fragments.</Notice>;
        }
        return (
          <FragmentMap
            label={`Fragments of ${viewId}, of which ${read.size} of ${fragments.length} were read`}
            fragments={fragments}
            height={fragments.length > 300 ? 300 : fragments.length > 3 ? 176 : 80}
            heatOf={heatOf}
            statusOf={({ id }) => (read.has(id) ? "read" : "skipped")}
            legend={
              <>
                <Swatch heat={HOTTEST} /> Read <Swatch heat={0} /> Skipped
              </>
            }
          />
        );
      }}
    </Loaded>
  );
}
