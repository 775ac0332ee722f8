import {
  Database,
  Gauge,
  KeyRound,
  Layers,
  LayoutDashboard,
  ListOrdered,
  type LucideIcon,
  Pickaxe,
  SlidersHorizontal,
  SquareTerminal,
  Table2,
} from "lucide-react";
import type { ComponentType } from "react";

import type { Access } from "../api/types";
import { BoardPage } from "../boards/BoardPage";
import { BoardsPage } from "../boards/BoardsPage";
import { DataPage } from "../data/DataPage";
import { ExplorePage } from "../explore/ExplorePage";
import { MiningPage } from "../mining/MiningPage";
import { QueryPage } from "../query/QueryPage";
import { TokensPage } from "../tokens/TokensPage";
import { TuningPage } from "../tuning/TuningPage";
import { ViewPage } from "../views/ViewPage";
import { ViewsPage } from "../views/ViewsPage";
import { WorkloadPage } from "../workload/WorkloadPage";
import { Home } from "./Home";

interface PageEntry {
  path: string;
  Component: ComponentType;
  /** Its place in the top bar, if it has one. */
  tab?: { label: string; Icon: LucideIcon };
  /** Who may open it, if not everyone. */
  opensFor?: (access: Access) => boolean;
}

const seesAllSql = (access: Access): boolean => access.sees_all_sql;
const isAdmin = (access: Access): boolean => access.role === "admin";

export const PAGES: PageEntry[] = [
  { path: "/", Component: Home, tab: { label: "Overview", Icon: Gauge } },
  { path: "/boards", Component: BoardsPage, tab: { label: "Boards", Icon: LayoutDashboard } },
  { path: "/boards/:name", Component: BoardPage },
  { path: "/query", Component: QueryPage, tab: { label: "Query", Icon: SquareTerminal } },
  { path: "/explore", Component: ExplorePage, tab: { label: "Explore", Icon: Table2 } },
  { path: "/mining", Component: MiningPage, tab: { label: "Mining", Icon: Pickaxe }, opensFor: seesAllSql },
  { path: "/views", Component: ViewsPage, tab: { label: "Views", Icon: Layers } },
  { path: "/views/:id", Component: ViewPage },
  { path: "/workload", Component: WorkloadPage, tab: { label: "Workload", Icon: ListOrdered }, opensFor: seesAllSql },
  { path: "/tuning", Component: TuningPage, tab: { label: "Tuning", Icon: SlidersHorizontal }, opensFor: seesAllSql },
  { path: "/data", Component: DataPage, tab: { label: "Data", Icon: Database } },
  { path: "/tokens", Component: TokensPage, tab: { label: "Tokens", Icon: KeyRound }, opensFor: isAdmin },
];
