//! A fact table and its many-to-one joins.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::{Plain, TableName, quote, shown};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, TableReference};
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr::{Expr, ExprSchemable, JoinType, LogicalPlanBuilder};
use datafusion::sql::sqlparser::keywords::ALL_KEYWORDS;
use datafusion::sql::unparser::Unparser;
use datafusion::sql::unparser::dialect::Dialect;
use foldhash::HashSet;
use itertools::Itertools;
use sql::{Engine, Tables};
use storage::{ColumnSummary, Key, Table, Uniqueness};

use crate::expressions::canonical;
use crate::role::{Role, table_schema};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Join {
    pub role: Role,
    pub table: String,
    /// Each key column, after the expression over earlier roles that it equals.
    pub keys: Vec<(Expr, String)>,
}

impl Join {
    pub fn new(table: &str, mut keys: Vec<(Expr, String)>) -> Self {
        keys.sort_by_cached_key(Role::key_order);
        keys.dedup();
        Self { role: Role::joined(table, &keys), table: table.to_owned(), keys }
    }

    pub fn column(&self, name: &str) -> Column {
        self.role.column(name)
    }

    /// The columns on both sides of the join's condition.
    pub fn key_columns(&self) -> impl Iterator<Item = Column> {
        self.keys.iter().flat_map(|(parent, name)| parent.try_as_col().cloned().into_iter().chain([self.column(name)]))
    }

    /// True where the join found a row.
    pub fn matched(&self) -> Expr {
        Expr::Column(self.column(&self.keys[0].1)).is_not_null()
    }

    /// What must be unique in `table`. `parents` has the columns of the earlier roles.
    pub fn key(&self, table: &Table, parents: &DFSchema) -> Result<Key> {
        let compared_as = |(parent, name): &(Expr, String)| {
            let own = table.schema.field_with_name(name)?.data_type();
            let common = comparison_coercion(&Engine::type_of(parent, parents)?, own);
            let common = common.ok_or_else(|| {
                Kind::InvalidSql.error(format!("{}.{name} cannot be compared with its key", self.table))
            })?;
            Ok((name.clone(), common))
        };
        Ok(Key(self.keys.iter().map(compared_as).collect::<Result<_>>()?))
    }

    pub fn repeated_key_reason(&self) -> String {
        let table = &self.table;
        let columns = self.keys.iter().map(|(_, column)| column).join(", ");
        format!(
            "the key {table}({columns}) is not unique, so the join multiplies rows; remove the duplicate keys, or join on a unique key"
        )
    }

    /// Joins rows of its table, under its role, onto rows of the earlier roles.
    pub fn onto(&self, rows: LogicalPlanBuilder, table: LogicalPlanBuilder) -> Result<LogicalPlanBuilder> {
        Ok(rows.join_on(table.build()?, JoinType::Left, self.conditions())?)
    }

    pub fn conditions(&self) -> impl Iterator<Item = Expr> {
        self.keys.iter().map(|(parent, name)| parent.clone().eq(Expr::Column(self.column(name))))
    }
}

/// A many-to-one join between two tables' columns.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
pub struct Relationship {
    pub from_table: String,
    pub from_columns: Vec<String>,
    pub to_table: String,
    pub to_columns: Vec<String>,
}

impl Relationship {
    pub fn tree(&self) -> JoinTree {
        let from = self.from_columns.iter().map(|name| Expr::Column(Role::fact(&self.from_table).column(name)));
        JoinTree {
            fact: self.from_table.clone(),
            joins: vec![Join::new(&self.to_table, from.zip(self.to_columns.clone()).collect())],
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct JoinTree {
    pub fact: String,
    /// Each comes after those that it depends on.
    pub joins: Vec<Join>,
}

fn find<'a>(tables: &'a Tables, name: &str) -> Result<&'a Arc<Table>> {
    tables.get(name).ok_or_else(|| Kind::NotFound.error(format!("the table {} is gone", shown(name))))
}

impl JoinTree {
    pub fn add(&mut self, join: Join) {
        if self.join(&join.role).is_none() {
            self.joins.push(join);
        }
    }

    pub fn join(&self, role: &Role) -> Option<&Join> {
        self.joins.iter().find(|join| join.role == *role)
    }

    /// The join that brings this column. A column of the fact table has none.
    pub fn join_of(&self, column: &Column) -> Option<&Join> {
        self.joins.iter().find(|join| join.role.owns(column))
    }

    pub fn fact_role(&self) -> Role {
        Role::fact(&self.fact)
    }

    /// Each role with its table, the fact table first.
    pub fn roles(&self) -> impl Iterator<Item = (Role, &str)> {
        let joined = self.joins.iter().map(|join| (join.role.clone(), join.table.as_str()));
        std::iter::once((self.fact_role(), self.fact.as_str())).chain(joined)
    }

    /// What the table's statistics say of the expression, if it is a column.
    pub fn summary(&self, expr: &Expr, tables: &Tables) -> Option<ColumnSummary> {
        let column = expr.try_as_col()?;
        let table = tables.get(self.roles().find(|(role, _)| role.owns(column))?.1)?;
        Some(table.summary(table.schema.fields().find(&column.name)?.0))
    }

    /// Whether it is a column whose values could add up to more than a BIGINT holds.
    pub fn may_overflow(&self, expr: &Expr, tables: &Tables) -> bool {
        let range = self.summary(expr, tables).and_then(|summary| summary.range);
        let largest = range.map_or(0, |(least, greatest)| least.unsigned_abs().max(greatest.unsigned_abs()));
        largest.saturating_mul(tables[&self.fact].rows) > i64::MAX.unsigned_abs()
    }

    /// The joins that are from plain columns of one table.
    pub fn relationships(&self) -> impl Iterator<Item = Relationship> {
        self.joins.iter().filter_map(|join| {
            let from: Vec<&Column> = join.keys.iter().map(|(parent, _)| parent.try_as_col()).collect::<Option<_>>()?;
            let (_, from_table) = self.roles().find(|(role, _)| from.iter().all(|column| role.owns(column)))?;
            Some(Relationship {
                from_table: from_table.to_owned(),
                from_columns: from.iter().map(|column| column.name.clone()).collect(),
                to_table: join.table.clone(),
                to_columns: join.keys.iter().map(|(_, column)| column.clone()).collect(),
            })
        })
    }

    /// In the order of [`Self::roles`].
    pub fn table_keys(&self) -> impl Iterator<Item = &str> + Clone {
        std::iter::once(self.fact.as_str()).chain(self.joins.iter().map(|join| join.table.as_str()))
    }

    /// Each role's table.
    pub fn basis(&self, tables: &Tables) -> Result<Vec<Arc<Table>>> {
        self.table_keys().map(|key| find(tables, key).cloned()).collect()
    }

    /// The version of each role's table.
    pub fn versions(&self, tables: &Tables) -> Option<Vec<u64>> {
        self.table_keys().map(|key| Some(tables.get(key)?.version)).collect()
    }

    pub fn is_matched_flag(&self, expr: &Expr) -> bool {
        let Expr::IsNotNull(tested) = expr else { return false };
        let Some(column) = tested.try_as_col() else { return false };
        self.join_of(column).is_some_and(|join| join.keys[0].1 == column.name)
    }

    /// For each attribute but the flags, a text that no other attribute of this fact table has, in any tree.
    pub fn attribute_ids<'a>(&self, attributes: impl IntoIterator<Item = &'a Expr>) -> Vec<String> {
        attributes.into_iter().filter(|own| !self.is_matched_flag(own)).map(ToString::to_string).collect()
    }

    /// Only the joins that these expressions read, with those that lead to them.
    pub fn reaching<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>) -> Self {
        let roles_of = |expr: &Expr| expr.column_refs().into_iter().filter_map(Role::of).collect_vec();
        let mut wanted: HashSet<Role> = exprs.into_iter().flat_map(roles_of).collect();
        for join in self.joins.iter().rev() {
            if wanted.contains(&join.role) {
                wanted.extend(join.keys.iter().flat_map(|(parent, _)| roles_of(parent)));
            }
        }
        Self {
            fact: self.fact.clone(),
            joins: self.joins.iter().filter(|join| wanted.contains(&join.role)).cloned().collect(),
        }
    }

    pub fn schema(&self, tables: &Tables) -> Result<DFSchema> {
        let mut fields = Vec::new();
        for (role, table) in self.roles() {
            fields.extend(
                find(tables, table)?.schema.fields().iter().map(|field| (Some(role.qualifier()), field.clone())),
            );
        }
        Ok(DFSchema::new_with_metadata(fields, Default::default())?)
    }

    /// What must be unique for each join, with its table. `schema` is the tree's own.
    pub fn keys(&self, tables: &Tables, schema: &DFSchema) -> Result<Vec<(String, Key)>> {
        self.joins.iter().map(|join| Ok((join.table.clone(), join.key(find(tables, &join.table)?, schema)?))).collect()
    }

    /// Fails, with the reason, unless every key is unique in these tables.
    pub async fn check_keys(&self, tables: &Tables, engine: &Engine) -> Result<()> {
        for (join, (table, key)) in self.joins.iter().zip(self.keys(tables, &self.schema(tables)?)?) {
            match engine.check_key(find(tables, &table)?, &key).await? {
                Uniqueness::Unique => {}
                Uniqueness::Repeats => return Err(Kind::Conflict.error(join.repeated_key_reason())),
                Uniqueness::Unknown(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub fn scan_fact(&self, tables: &Tables) -> Result<LogicalPlanBuilder> {
        Ok(find(tables, &self.fact)?.plan(&self.fact)?)
    }

    /// Joins the other tables onto some rows of the fact table.
    pub fn join_onto(&self, mut rows: LogicalPlanBuilder, tables: &Tables) -> Result<LogicalPlanBuilder> {
        for join in &self.joins {
            rows = join.onto(rows, find(tables, &join.table)?.plan(join.role.alias())?)?;
        }
        Ok(rows)
    }

    /// A short name for each role, in the order of [`Self::roles`].
    pub fn aliases(&self) -> Vec<String> {
        let mut aliases = vec![TableName::from_stored(&self.fact).name];
        for join in &self.joins {
            let mut alias = TableName::from_stored(&join.table).name;
            if self.roles().filter(|(_, table)| *table == join.table).count() > 1 {
                let referring = join.keys[0].0.column_refs().into_iter().map(|column| &column.name).min();
                alias = format!("{}_{alias}", referring.map_or("", String::as_str));
            }
            while aliases.contains(&alias) {
                alias.push('_');
            }
            aliases.push(alias);
        }
        aliases
    }

    /// The expression as SQL, with each column qualified by its role's alias.
    pub fn sql(&self, expr: &Expr) -> String {
        self.unparse(expr, |_| true, false)
    }

    /// The expression as people write it: qualified only where a column's name is ambiguous.
    pub fn brief(&self, expr: &Expr, schema: &DFSchema) -> String {
        self.unparse(expr, |column| Expr::Column(Column::new_unqualified(&column.name)).get_type(schema).is_err(), true)
    }

    fn unparse(&self, expr: &Expr, qualify: impl Fn(&Column) -> bool, pretty: bool) -> String {
        let aliases = self.aliases();
        let alias = |column: &Column| {
            let place = self.roles().position(|(role, _)| role.owns(column))?;
            qualify(column).then(|| TableReference::bare(aliases[place].as_str()))
        };
        let renamed = expr.clone().transform_up(|part| match part {
            Expr::Column(column) => Ok(Transformed::yes(Expr::Column(Column::new(alias(&column), column.name)))),
            other => Ok(Transformed::no(other)),
        });
        let renamed = renamed.map_or_else(|_| expr.clone(), |renamed| renamed.data);
        if pretty { Unparser::new(&Plain).with_pretty(true) } else { Unparser::new(&Stored) }
            .expr_to_sql(&renamed)
            .map_or_else(|_| renamed.to_string(), |sql| sql.to_string())
    }

    /// A join as it stands after the word JOIN.
    pub fn join_sql(&self, join: &Join) -> String {
        let aliases = self.aliases();
        let alias = self.joins.iter().position(|own| own == join).map_or(&join.table, |place| &aliases[place + 1]);
        let table = TableName::from_stored(&join.table);
        let renamed = if *alias == table.name { String::new() } else { format!(" AS {}", quote(alias)) };
        let on = join.conditions().map(|condition| self.unparse(&condition, |_| true, true)).join(" AND ");
        format!("{}{renamed} ON {on}", table.sql())
    }

    /// Reads what [`Self::sql`] wrote. `aliases` are those that it was written with.
    pub fn parse(&self, text: &str, aliases: &[String], tables: &Tables, engine: &Engine) -> Result<Expr> {
        let mut by_alias = DFSchema::empty();
        for ((_, table), alias) in self.roles().zip(aliases) {
            by_alias.merge(&table_schema(&TableReference::bare(alias.as_str()), find(tables, table)?)?);
        }
        let role = |column: &Column| {
            let place =
                aliases.iter().position(|alias| column.relation.as_ref().is_some_and(|own| own.table() == alias))?;
            self.roles().nth(place).map(|(role, _)| role.qualifier())
        };
        let by_role = engine.parse_expr(text, &by_alias)?.transform_up(|part| match part {
            Expr::Column(column) => Ok(Transformed::yes(Expr::Column(Column::new(role(&column), column.name)))),
            other => Ok(Transformed::no(other)),
        })?;
        Ok(canonical(by_role.data, &self.schema(tables)?)?)
    }
}

/// Quotes every keyword, so that what is stored reads the same whichever become reserved.
///
/// It spells names as DataFusion's default does, which compiles a regular expression for each.
struct Stored;

impl Dialect for Stored {
    fn identifier_quote_style(&self, name: &str) -> Option<char> {
        let is_word = name.starts_with(|first: char| !first.is_ascii_digit())
            && name.chars().all(|letter| letter.is_ascii_lowercase() || letter.is_ascii_digit() || letter == '_');
        (!is_word || (name != "id" && ALL_KEYWORDS.contains(&name.to_uppercase().as_str()))).then_some('"')
    }
}
