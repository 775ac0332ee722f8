//! Finds the fact table: the one from which every other is reached through a unique key.
//!
//! Only then does each fact row yield exactly one joined row, whichever joins a query uses.
//!
//! ```text
//! shops ⋈ sales ⋈ items      on shops.id = sales.shop and sales.item = items.id
//!
//! from shops   sales(shop) repeats, so no
//! from sales   shops(id) and items(id) are unique, so sales is the fact table
//! ```

use std::cmp::Reverse;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{Expr, JoinType};
use foldhash::HashMap;
use itertools::Itertools;
use sql::Engine;
use storage::{Table, Uniqueness};
use views::{Join, JoinTree, Role, canonical};

use crate::joins::{JoinGraph, Joined, Refusal, as_key, refuse, source_of};

pub(super) struct RootedJoins {
    pub tree: JoinTree,
    /// For each inner join, the filter that it found a row.
    pub matched: Vec<Expr>,
    /// The conditions that are not join keys, still by table number.
    pub filters: Vec<Expr>,
    roles: Vec<Option<Role>>,
    schema: DFSchema,
    /// Under an inner join a key equals the column that refers to it, which then stands for both.
    same_as: HashMap<Column, Expr>,
    /// Why the last table that could not be joined has no unique key.
    bad_key: Option<String>,
}

/// Where two tables join one to one, either could be the fact table. The one that is measured is.
pub(super) fn orient(graph: &JoinGraph, aggregates: &[Expr]) -> Result<RootedJoins, Refusal> {
    let tables = graph
        .relations
        .iter()
        .map(|relation| relation.table.as_ref().map_err(|reason| Refusal::Reason(reason.clone())));
    let tables: Vec<_> = tables.try_collect()?;
    let mut facts = graph.relations.iter().positions(|relation| relation.joined == Joined::Inner).collect_vec();
    let measured = aggregates.iter().flat_map(Expr::column_refs).map(source_of).collect_vec();
    facts.sort_by_key(|&source| (!measured.contains(&source), Reverse(tables[source].rows), &tables[source].key));
    let mut first_reason = None;
    for fact in facts {
        let rooted = RootedJoins::from_fact(graph, fact, tables[fact])?;
        let Some(stranded) = rooted.roles.iter().position(Option::is_none) else { return Ok(rooted) };
        let unjoined =
            || format!("{} is not joined by an equality of columns; add the join's key", tables[stranded].name);
        first_reason.get_or_insert_with(|| rooted.bad_key.unwrap_or_else(unjoined));
    }
    refuse(first_reason.unwrap_or_default())
}

/// For each relation, whether it is the fact table or is reached from it through unique keys. Also, if a key repeats, which.
pub(crate) fn star_around(
    graph: &JoinGraph,
    fact: usize,
    table: &Table,
) -> Result<(Vec<bool>, Option<String>), Refusal> {
    let rooted = RootedJoins::from_fact(graph, fact, table)?;
    Ok((rooted.roles.iter().map(Option::is_some).collect(), rooted.bad_key))
}

impl RootedJoins {
    /// With every table that can be reached.
    fn from_fact(graph: &JoinGraph, fact: usize, table: &Table) -> Result<Self, Refusal> {
        let role = Role::fact(&table.key);
        let mut rooted = Self {
            tree: JoinTree { fact: table.key.clone(), joins: Vec::new() },
            matched: Vec::new(),
            filters: graph.conditions.clone(),
            roles: vec![None; graph.relations.len()],
            schema: role.schema(table)?,
            same_as: HashMap::default(),
            bad_key: None,
        };
        rooted.roles[fact] = Some(role);
        while rooted.attach_one(graph)? {}
        Ok(rooted)
    }

    /// Joins one more table, if any can be reached through a unique key.
    fn attach_one(&mut self, graph: &JoinGraph) -> Result<bool, Refusal> {
        self.bad_key = None;
        for (source, relation) in graph.relations.iter().enumerate() {
            let (Ok(table), None) = (&relation.table, &self.roles[source]) else { continue };
            for keys in self.possible_keys(graph, source) {
                let by_role = |(parent, column): &(Expr, String)| {
                    Ok((canonical(self.with_roles(parent.clone())?, &self.schema)?, column.clone()))
                };
                let join = Join::new(&table.key, keys.iter().map(by_role).collect::<Result<_, Refusal>>()?);
                let key = join.key(table, &self.schema)?;
                match table.uniqueness(&key) {
                    None => return Err(Refusal::Unchecked(table.clone(), key)),
                    Some(Uniqueness::Repeats) => _ = self.bad_key.get_or_insert_with(|| join.repeated_key_reason()),
                    Some(Uniqueness::Unknown(error)) => _ = self.bad_key.get_or_insert(error.message),
                    Some(Uniqueness::Unique) => {
                        self.attach(graph, source, table, join, &keys)?;
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }

    /// The equalities with each attached table, and then with all of them together.
    fn possible_keys(&self, graph: &JoinGraph, source: usize) -> Vec<Vec<(Expr, String)>> {
        let parents =
            |key: &(Expr, String)| key.0.column_refs().into_iter().map(source_of).sorted().dedup().collect_vec();
        let is_ready = |key: &(Expr, String)| parents(key).iter().all(|&parent| self.roles[parent].is_some());
        if let Joined::By(JoinType::Left, conditions) = &graph.relations[source].joined {
            let keys = conditions.iter().map(|condition| as_key(condition, source).filter(is_ready));
            return keys.collect::<Option<Vec<_>>>().into_iter().collect();
        }
        let all = self.filters.iter().filter_map(|condition| as_key(condition, source)).filter(is_ready).collect_vec();
        let with = |wanted: Vec<usize>| all.iter().filter(|key| parents(key) == wanted).cloned().collect_vec();
        let mut choices = all.iter().map(parents).unique().map(with).collect_vec();
        if choices.len() > 1 {
            choices.push(all);
        }
        choices
    }

    fn attach(
        &mut self,
        graph: &JoinGraph,
        source: usize,
        table: &Table,
        join: Join,
        keys: &[(Expr, String)],
    ) -> Result<(), Refusal> {
        self.schema.merge(&join.role.schema(table)?);
        if !matches!(graph.relations[source].joined, Joined::By(..)) {
            self.filters.retain(|condition| as_key(condition, source).is_none_or(|key| !keys.contains(&key)));
            self.matched.push(join.matched());
            for (parent, name) in &join.keys {
                let (Some(referring), key) = (parent.try_as_col(), join.column(name)) else { continue };
                if Engine::type_of(parent, &self.schema)? == Engine::type_of(&Expr::Column(key.clone()), &self.schema)?
                {
                    self.same_as.insert(key, self.same_as.get(referring).unwrap_or(parent).clone());
                }
            }
        }
        self.roles[source] = Some(join.role.clone());
        self.tree.add(join);
        Ok(())
    }

    fn with_roles(&self, expr: Expr) -> Result<Expr, Refusal> {
        self.map_columns(expr, Expr::Column)
    }

    /// Qualifies each column by its role instead of its table's number.
    pub fn by_role(&self, expr: Expr) -> Result<Expr, Refusal> {
        self.map_columns(expr, |column| self.same_as.get(&column).cloned().unwrap_or(Expr::Column(column)))
    }

    fn map_columns(&self, expr: Expr, finish: impl Fn(Column) -> Expr) -> Result<Expr, Refusal> {
        let mapped = expr.transform_up(|part| match part {
            Expr::Column(column) => {
                let role = self.roles[source_of(&column)].as_ref();
                Ok(Transformed::yes(finish(Column::new(role.map(Role::qualifier), column.name))))
            }
            other => Ok(Transformed::no(other)),
        });
        Ok(mapped?.data)
    }
}
