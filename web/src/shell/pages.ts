import {
  Database,
  Gauge,
  Layers,
  ListOrdered,
  type LucideIcon,
  Pickaxe,
  SlidersHorizontal,
  SquareTerminal,
  Table2,
} from "lucide-react";
import type { ComponentType } from "react";

import { DataPage } from "../data/DataPage";
import { ExplorePage } from "../explore/ExplorePage";
import { MiningPage } from "../mining/MiningPage";
import { OverviewPage } from "../overview/OverviewPage";
import { QueryPage } from "../query/QueryPage";
import { TuningPage } from "../tuning/TuningPage";
import { ViewPage } from "../views/ViewPage";
import { ViewsPage } from "../views/ViewsPage";
import { WorkloadPage } from "../workload/WorkloadPage";

interface PageEntry {
  path: string;
  Component: ComponentType;
  /** Its place in the top bar, if it has one. */
  tab?: { label: string; Icon: LucideIcon };
}

export const PAGES: PageEntry[] = [
  { path: "/", Component: OverviewPage, tab: { label: "Overview", Icon: Gauge } },
  { path: "/query", Component: QueryPage, tab: { label: "Query", Icon: SquareTerminal } },
  { path: "/explore", Component: ExplorePage, tab: { label: "Explore", Icon: Table2 } },
  { path: "/mining", Component: MiningPage, tab: { label: "Mining", Icon: Pickaxe } },
  { path: "/views", Component: ViewsPage, tab: { label: "Views", Icon: Layers } },
  { path: "/views/:id", Component: ViewPage },
  { path: "/workload", Component: WorkloadPage, tab: { label: "Workload", Icon: ListOrdered } },
  { path: "/tuning", Component: TuningPage, tab: { label: "Tuning", Icon: SlidersHorizontal } },
  { path: "/data", Component: DataPage, tab: { label: "Data", Icon: Database } },
];
