import type { components, paths } from "../../generated/schema";

type Schemas = components["schemas"];
type ReplyOf<Path extends "/api/v1/access" | "/api/v1/activity"> =
  paths[Path]["get"]["responses"][200]["content"]["application/json"];

export type Access = ReplyOf<"/api/v1/access">;
export type Activity = ReplyOf<"/api/v1/activity">;
export type Catalog = Omit<Schemas["TablesReply"], "tables"> & { tables: Table[] };
export type Column = Schemas["Column"];
export type Considered = Schemas["Considered"];
export type CurvePoint = Schemas["CurvePoint"];
/** The schema's fields are optional so that old records can be read. The server always writes them. */
export type Decision = Required<Schemas["Decision"]>;
export type Dialect = Schemas["Dialect"];
export type ErrorDetail = Schemas["ErrorDetail"];
export type Fragment = Schemas["Fragment"];
export type Job = Schemas["JobReply"];
export type Join = Schemas["Relationship"];
export type KeyCheck = Schemas["KeyCheck"];
export type LoadOptions = NonNullable<paths["/api/v1/tables/{name}/rows"]["post"]["parameters"]["query"]>;
export type LoadReport = Schemas["LoadReply"];
export type MeanNode = Extract<Model, { kind: "regression" }>["tree"];
export type Model = Schemas["Model"];
export type ModelSummary = Schemas["ModelSummary"];
export type Profile = Schemas["Profile"];
export type QueryReply = Schemas["QueryReply"];
export type Relationship = Schemas["RelationshipReply"];
export type Reselection = Schemas["ReselectRequest"];
export type Route = Schemas["Route"];
export type Shape = Schemas["Shape"];
export type Statement = Schemas["StatementReply"];
export type Step = Schemas["Step"];
export type Strategy = Schemas["StrategyName"];
/** These two are optional only so that the client commands can read an older server's reply. */
export type Table = Schemas["TableReply"] & { schema: string; sql_name: string };
export type TreeNode = Schemas["TreeNode"];
export type Tuning = Schemas["TuningReply"];
export type View = Schemas["ViewReply"];
export type ViewList = Schemas["ViewsReply"];
export type WorkloadImport = Schemas["ReplacedReply"];
