import type { ReactNode } from "react";
import { Link } from "react-router";

import type { Shape } from "../api/types";
import { queryLink } from "../shell/links";
import { settingsOf } from "../sql/settings";
import { SqlText } from "../sql/SqlText";
import { runnableSql } from "../sql/text";

/** The start of a shape's latest query, which opens in the editor. */
export function ShapeLink({ shape }: { shape: Pick<Shape, "sql" | "params" | "dialect" | "time_zone"> }): ReactNode {
  const sql = runnableSql(shape);
  return (
    <Link className="plain-link" to={queryLink(sql, settingsOf(shape))} title={sql}>
      <SqlText sql={sql} layout="clipped" />
    </Link>
  );
}
