//! One node as a line of EXPLAIN.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{self as logical, Expr, binary_expr, ident};
use itertools::Itertools;

use crate::column::ColumnId;
use crate::expressions::{OPAQUE, slot_of};
use crate::plan::{JoinKind, Node, Operator, Plan};

impl Plan {
    pub fn describe(&self, node: &Node) -> String {
        let names = |columns: &mut dyn Iterator<Item = ColumnId>| columns.map(|column| self.name(column)).join(", ");
        let terms = |terms: &[Expr]| terms.iter().map(|term| self.term(term, terms.len())).join(" AND ");
        let defined = |pairs: &[(ColumnId, Expr)]| {
            pairs.iter().map(|(column, value)| format!("{} = {}", self.name(*column), self.spell(value))).join(", ")
        };
        let part = |label: &str, text: String| if text.is_empty() { text } else { format!(", {label}=[{text}]") };
        let own = names(&mut node.columns.iter().copied());
        match &node.operator {
            Operator::Empty => "Empty".to_owned(),
            Operator::Values { rows, .. } => format!("Values: {} rows", rows.len()),
            Operator::Scan(scan) => {
                let keys = part("key filters", names(&mut scan.key_filters.iter().map(|(_, column)| *column).unique()));
                let name = scan
                    .view
                    .as_ref()
                    .map_or_else(|| format!("table {}", base::names::shown(&scan.table.key)), |view| view.name.clone());
                format!("Scan: {name}, columns=[{own}]{}{keys}", part("filter", terms(&scan.filters)))
            }
            Operator::Source { scan, .. } => format!("Scan: {}, columns=[{own}]", scan.table_name.table()),
            Operator::Shared { subplan, .. } => format!("Scan: subplan {}, columns=[{own}]", subplan + 1),
            Operator::Filter(own) => format!("Filter: {}", terms(own)),
            Operator::Project(exprs) => format!("Project: {}", defined(exprs)),
            Operator::Join(join) => {
                let equals = |nulls_match| if nulls_match { "IS NOT DISTINCT FROM" } else { "=" };
                let keys = join.keys.iter().map(|key| {
                    format!("{} {} {}", self.spell(&key.left), equals(key.nulls_match), self.spell(&key.right))
                });
                let name = if join.keys.is_empty() { "NestedLoopJoin" } else { "HashJoin" };
                format!(
                    "{name}: {}{}{}",
                    kind(join.kind),
                    part("on", keys.format(", ").to_string()),
                    part("filter", terms(&join.conditions))
                )
            }
            Operator::Aggregate(own) => {
                let keys = |set: &mut dyn Iterator<Item = usize>| names(&mut set.map(|place| own.keys[place].1));
                let by = match &own.sets {
                    Some(own) => own.sets.iter().map(|set| format!("({})", keys(&mut set.iter().copied()))).join(", "),
                    None => keys(&mut (0..own.keys.len())),
                };
                format!("Aggregate: by=[{by}]{}", part("computes", defined(&own.calls)))
            }
            Operator::Window(calls) => format!("Window: {}", defined(calls)),
            Operator::Sort { keys, fetch, .. } => {
                let keys = keys.iter().map(|key| format!("{} {}", self.name(key.column), key.options)).join(", ");
                fetch.map_or_else(|| format!("Sort: {keys}"), |fetch| format!("TopN: {fetch} by {keys}"))
            }
            Operator::Limit { skip, fetch: Some(fetch) } => format!("Limit: skip={skip}, fetch={fetch}"),
            Operator::Limit { skip, fetch: None } => format!("Limit: skip={skip}"),
            Operator::Union(_) => "Union".to_owned(),
            Operator::Unnest { arrays, .. } => {
                format!("Unnest: {}", names(&mut arrays.iter().map(|(_, array)| *array)))
            }
            Operator::Recursive { name, .. } => format!("RecursiveUnion: {name}"),
        }
    }

    fn name(&self, column: ColumnId) -> String {
        match self.columns.field(column).name() {
            plain if plain.starts_with("__") => format!("#{}", column.name()),
            plain => plain.clone(),
        }
    }

    fn term(&self, term: &Expr, among: usize) -> String {
        let is_or = matches!(term, Expr::BinaryExpr(own) if own.op == logical::Operator::Or);
        if is_or && among > 1 { format!("({})", self.spell(term)) } else { self.spell(term) }
    }

    /// Near to how the query wrote it.
    fn spell(&self, expr: &Expr) -> String {
        let plain = |part: Expr| {
            Ok(Transformed::yes(match part {
                _ if let Some(column) = ColumnId::of(&part) => ident(self.name(column)),
                _ if let Some(slot) = slot_of(&part) => ident(format!("(subplan {})", slot + 1)),
                Expr::Literal(value, _) if value.is_null() => ident("NULL"),
                Expr::Literal(value, _) => {
                    let array = value.to_array()?;
                    let text = datafusion::arrow::util::display::array_value_to_string(&array, 0)?;
                    let is_bare =
                        array.data_type().is_numeric() || array.as_any().is::<datafusion::arrow::array::BooleanArray>();
                    ident(if is_bare { text } else { format!("'{text}'") })
                }
                Expr::Cast(cast) => {
                    ident(format!("CAST({} AS {})", cast.expr, base::types::type_name(cast.field.data_type())))
                }
                Expr::ScalarFunction(mut call) => match (call.name(), call.args.len()) {
                    (OPAQUE | "canonical_float", _) => call.args.swap_remove(0),
                    (name @ ("checked+" | "checked-" | "checked*"), 2) => {
                        let op = match name {
                            "checked+" => logical::Operator::Plus,
                            "checked-" => logical::Operator::Minus,
                            _ => logical::Operator::Multiply,
                        };
                        binary_expr(call.args.remove(0), op, call.args.remove(0))
                    }
                    _ => Expr::ScalarFunction(call),
                },
                call @ (Expr::AggregateFunction(_) | Expr::WindowFunction(_)) => ident(call.schema_name().to_string()),
                other => other,
            }))
        };
        expr.clone().transform_up(plain).map_or_else(|_| expr.to_string(), |plain| plain.data.to_string())
    }
}

fn kind(kind: JoinKind) -> &'static str {
    match kind {
        JoinKind::Inner => "inner",
        JoinKind::Left => "left",
        JoinKind::Right => "right",
        JoinKind::Full => "full",
        JoinKind::LeftSemi => "left semi",
        JoinKind::LeftAnti => "left anti",
        JoinKind::RightSemi => "right semi",
        JoinKind::RightAnti => "right anti",
    }
}
