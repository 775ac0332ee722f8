import type { ReactNode } from "react";
import { Navigate, useLocation } from "react-router";

import { boardLink } from "../boards/link";
import { useBoards } from "../boards/requests";
import { OverviewPage } from "../overview/OverviewPage";
import { Loading } from "../ui/Loaded";

/** `/#/` is the overview. The server's bare address opens its board, if it has just one. */
export function Home(): ReactNode {
  // The router takes both for the same path, but gives a new location on going from one to the other.
  useLocation();
  return window.location.hash === "" ? <OnlyBoard /> : <OverviewPage />;
}

function OnlyBoard(): ReactNode {
  const boards = useBoards();
  if (boards.isPending) return <Loading />;
  const [first, second] = boards.data ?? [];
  return <Navigate replace to={first && !second ? boardLink(first.name) : "/"} />;
}
