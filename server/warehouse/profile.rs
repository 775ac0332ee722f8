//! What each column of a table holds.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::{fold_case, quote};
use base::types::type_name;
use base::values::is_ordered;
use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::Field;
use datafusion::arrow::util::display::array_value_to_string;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{Access, Caller, Query, Warehouse, Workspace};

const COMMONEST_SHOWN: usize = 5;
const CHARACTERS_SHOWN: usize = 200;

#[derive(Serialize, ToSchema)]
pub struct Profile {
    rows: u64,
    columns: Vec<ColumnProfile>,
}

/// Of a list or a struct, only the NULLs are counted.
#[derive(Default, Serialize, ToSchema)]
pub struct ColumnProfile {
    name: String,
    #[serde(rename = "type")]
    data_type: String,
    nulls: u64,
    #[schema(required)]
    distinct: Option<u64>,
    #[schema(required)]
    min: Option<String>,
    #[schema(required)]
    max: Option<String>,
    #[schema(required)]
    mean: Option<f64>,
    commonest: Vec<CommonValue>,
}

#[derive(Serialize, ToSchema)]
pub struct CommonValue {
    value: String,
    rows: u64,
}

fn text(column: &ArrayRef, row: usize) -> Option<String> {
    let whole = column.is_valid(row).then(|| array_value_to_string(column, row).ok())??;
    Some(whole.char_indices().nth(CHARACTERS_SHOWN).map_or(whole.clone(), |(end, _)| format!("{}…", &whole[..end])))
}

fn number<T: std::str::FromStr>(column: &ArrayRef, row: usize) -> Option<T> {
    text(column, row)?.parse().ok()
}

impl Warehouse {
    /// Of all its columns, or of one.
    pub async fn profile(self: &Arc<Self>, table: &str, only: Option<&str>, caller: Caller) -> Result<Profile> {
        let mut workspace = Workspace::default();
        workspace.begin(self, "select").await;
        let table = workspace.snapshot(self).table(table)?.clone();
        let query = Query { use_views: false, workspace, ..Query::new("".into(), Access::Read, caller) };
        let mut columns = Vec::new();
        for field in table.columns.fields() {
            if only.is_none_or(|name| fold_case(name) == fold_case(field.name())) {
                columns.push(self.profile_column(&table.full_name.sql(), field, &query).await?);
            }
        }
        match only {
            Some(name) if columns.is_empty() => {
                Err(Kind::NotFound.error(format!("{} has no column \"{name}\"", table.name)))
            }
            _ => Ok(Profile { rows: table.rows, columns }),
        }
    }

    async fn profile_column(self: &Arc<Self>, table: &str, field: &Field, like: &Query) -> Result<ColumnProfile> {
        let run = async |sql: String| {
            self.all_rows(Query { sql: sql.as_str().into(), ..like.clone() }).await.map(|rows| rows.batch)
        };
        let (column, data_type) = (quote(field.name()), field.data_type());
        let own =
            ColumnProfile { name: field.name().clone(), data_type: type_name(data_type), ..ColumnProfile::default() };
        let nulls = format!("count(*) - count({column})");
        if !is_ordered(data_type) {
            let nulls = number(run(format!("select {nulls} from {table}")).await?.column(0), 0).unwrap_or(0);
            return Ok(ColumnProfile { nulls, ..own });
        }
        let mean = if data_type.is_numeric() {
            format!("avg(cast({column} as double))")
        } else {
            "cast(null as double)".to_owned()
        };
        let all =
            run(format!("select {nulls}, count(distinct {column}), min({column}), max({column}), {mean} from {table}"))
                .await?;
        let counts = format!("select {column} as v, count(*) as n from {table} where {column} is not null group by 1");
        let top = run(format!("{counts} order by 2 desc, 1 limit {COMMONEST_SHOWN}")).await?;
        let common = |row| Some(CommonValue { value: text(top.column(0), row)?, rows: number(top.column(1), row)? });
        Ok(ColumnProfile {
            nulls: number(all.column(0), 0).unwrap_or(0),
            distinct: number(all.column(1), 0),
            min: text(all.column(2), 0),
            max: text(all.column(3), 0),
            mean: number(all.column(4), 0),
            commonest: (0..top.num_rows()).filter_map(common).collect(),
            ..own
        })
    }
}
