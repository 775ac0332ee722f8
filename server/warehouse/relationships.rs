//! The many-to-one joins between tables: learnt from queries, added by hand, and removed.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hasher;
use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::{fold_case, quote, shown};
use base::types::type_name;
use catalog::{Database, Snapshot};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Field, Int64Type};
use datafusion::arrow::util::display::array_value_to_string;
use itertools::Itertools;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sql::{ExecutionMode, Sql};
use utoipa::ToSchema;
use views::Relationship;

use crate::supervision::Work;
use crate::{Caller, Warehouse};

const STATE: &str = "relationships";

#[derive(Clone, Default, Serialize, Deserialize)]
struct Edits {
    declared: BTreeSet<Relationship>,
    removed: BTreeSet<Relationship>,
}

pub(crate) struct Relationships {
    edits: Mutex<Edits>,
    /// `None` for one that has matched a row. For any other, the versions of the tables in which it matched none.
    unmatched: Mutex<BTreeMap<Relationship, Option<Vec<u64>>>>,
}

#[derive(Serialize, ToSchema)]
pub struct KeyCheck {
    pub unique: bool,
    /// One key that several rows have.
    #[schema(required)]
    pub duplicate: Option<Vec<String>>,
    /// Those of the table that refers, and how many of them find a row.
    pub rows: u64,
    pub matched_rows: u64,
}

impl Relationships {
    pub fn open(database: &Database) -> Result<Self> {
        Ok(Self { edits: Mutex::new(database.state(STATE)?), unmatched: Mutex::default() })
    }
}

/// It stays the same from one run to the next.
pub fn relationship_id(own: &Relationship) -> String {
    let mut hasher = twox_hash::XxHash64::with_seed(0);
    let names = [&own.from_table, &own.to_table].into_iter().chain(&own.from_columns).chain(&own.to_columns);
    names.for_each(|name| hasher.write(format!("{name}\0").as_bytes()));
    format!("{:016x}", hasher.finish())
}

/// With its names as the engine has them, and its pairs of columns in the order that learnt ones have.
fn keyed(asked: &Relationship, snapshot: &Snapshot) -> Result<Relationship> {
    if asked.from_columns.is_empty() || asked.from_columns.len() != asked.to_columns.len() {
        return Err(Kind::InvalidRequest.error("a relationship needs at least one column, and as many on each side"));
    }
    let side = |table: &str, columns: &[String]| -> Result<(String, Vec<String>)> {
        let table = snapshot.table(table)?;
        if let Some(unknown) = columns.iter().find(|own| table.schema.fields().find(&fold_case(own)).is_none()) {
            let error = Kind::InvalidRequest.error(format!("{} has no column \"{unknown}\"", table.name));
            return Err(error.suggest(unknown, table.columns.fields().iter().map(|own| own.name().as_str())));
        }
        Ok((table.key.clone(), columns.iter().map(|own| fold_case(own)).collect()))
    };
    let (from_table, from) = side(&asked.from_table, &asked.from_columns)?;
    let (to_table, to) = side(&asked.to_table, &asked.to_columns)?;
    for (from, to) in from.iter().zip(&to) {
        let type_of = |table: &str, column| snapshot.tables[table].schema.field_with_name(column).map(Field::data_type);
        let (one, other) = (type_of(&from_table, from)?, type_of(&to_table, to)?);
        if (one.is_numeric(), one.is_temporal()) != (other.is_numeric(), other.is_temporal()) {
            let types = format!("\"{from}\" is {} and \"{to}\" is {}", type_name(one), type_name(other));
            return Err(Kind::InvalidRequest.error(format!("{types}, so the one cannot refer to the other")));
        }
    }
    let (to_columns, from_columns) = to.into_iter().zip(from).sorted().dedup().unzip();
    Ok(Relationship { from_table, from_columns, to_table, to_columns })
}

/// The rows that find a partner. It is a semi-join, so its work does not grow with repeats of the key.
fn matching(own: &Relationship, snapshot: &Snapshot) -> Result<String> {
    let table = |key: &str| {
        let gone = || Kind::NotFound.error(format!("the table {} is gone", shown(key)));
        snapshot.tables.get(key).map(|table| table.full_name.sql()).ok_or_else(gone)
    };
    let on =
        own.from_columns.iter().zip(&own.to_columns).map(|(from, to)| format!("f.{} = d.{}", quote(from), quote(to)));
    let (from, to) = (table(&own.from_table)?, table(&own.to_table)?);
    Ok(format!("from {from} as f where exists (select 1 from {to} as d where {})", on.format(" and ")))
}

impl Warehouse {
    /// Those whose keys are unique in the tables as they are now.
    pub async fn relationships(self: &Arc<Self>) -> Result<Vec<Relationship>> {
        let warehouse = self.clone();
        self.lanes.run(async move { Ok(warehouse.trusted_relationships().await) }).await
    }

    async fn trusted_relationships(&self) -> Vec<Relationship> {
        let snapshot = self.snapshot();
        let Edits { declared, removed } = self.relationships.edits.lock().clone();
        let mut all = self.workload.relationships();
        all.extend(snapshot.views.iter().flat_map(|view| view.definition.tree.relationships()));
        all.extend(declared.iter().cloned());
        let mut trusted = Vec::new();
        for own in all.into_iter().filter(|own| !removed.contains(own)) {
            if own.tree().check_keys(&snapshot.tables, &self.engine).await.is_ok()
                && (declared.contains(&own) || !self.matches_nothing(&own, &snapshot).await)
            {
                trusted.push(own);
            }
        }
        trusted
    }

    /// Such a join is a slip of the pen, unless there are no rows yet.
    async fn matches_nothing(&self, own: &Relationship, snapshot: &Snapshot) -> bool {
        let versions = own.tree().versions(&snapshot.tables);
        let known = self.relationships.unmatched.lock().get(own).cloned();
        if let Some(known) = known.filter(|known| known.is_none() || *known == versions) {
            return known.is_some();
        }
        if snapshot.tables.get(&own.from_table).is_none_or(|table| table.rows == 0) {
            return false;
        }
        let first = async { self.rows_of(&format!("select 1 {} limit 1", matching(own, snapshot)?), snapshot).await };
        let Ok(first) = first.await else { return false };
        self.relationships.unmatched.lock().insert(own.clone(), versions.filter(|_| first.is_none()));
        first.is_none()
    }

    /// The first rows of a query of the tables themselves, if it has any.
    async fn rows_of(&self, sql: &str, snapshot: &Snapshot) -> Result<Option<RecordBatch>> {
        let plan = self.engine.bind(&Sql::from(sql).parse()?, &snapshot.tables)?.verified(&self.engine).await?.plan;
        let batches = match self.engine.collect(plan.clone(), ExecutionMode::Interactive).await {
            Err(error) if error.kind == Kind::OutOfMemory => self.engine.collect(plan, ExecutionMode::Spilling).await,
            batches => batches,
        };
        Ok(batches?.into_iter().find(|own| own.num_rows() > 0))
    }

    pub fn is_declared(&self, own: &Relationship) -> bool {
        self.relationships.edits.lock().declared.contains(own)
    }

    pub(crate) fn was_removed(&self, own: &Relationship) -> bool {
        self.relationships.edits.lock().removed.contains(own)
    }

    pub async fn check_relationship(self: &Arc<Self>, asked: &Relationship) -> Result<KeyCheck> {
        self.check_keyed(keyed(asked, &self.snapshot())?).await
    }

    pub(crate) async fn check_keyed(self: &Arc<Self>, own: Relationship) -> Result<KeyCheck> {
        let (warehouse, snapshot) = (self.clone(), self.snapshot());
        let count = format!("select count(*) {}", matching(&own, &snapshot)?);
        let mut supervision = self.supervise(&count, Work::Read, &Caller::HTTP)?;
        let check = async move {
            let matched = warehouse.rows_of(&count, &snapshot).await?;
            let matched_rows = matched.map_or(0, |own| own.column(0).as_primitive::<Int64Type>().value(0) as u64);
            let duplicate = match own.tree().check_keys(&snapshot.tables, &warehouse.engine).await {
                Err(error) if error.kind == Kind::Conflict => Some(warehouse.repeated_key(&own, &snapshot).await?),
                checked => checked.map(|()| None)?,
            };
            let rows = snapshot.tables[&own.from_table].rows;
            Ok(KeyCheck { unique: duplicate.is_none(), duplicate, rows, matched_rows })
        };
        supervision.run_once(check).await
    }

    async fn repeated_key(&self, own: &Relationship, snapshot: &Snapshot) -> Result<Vec<String>> {
        let (table, key) =
            (snapshot.tables[&own.to_table].full_name.sql(), own.to_columns.iter().map(|own| quote(own)));
        let (list, present) = (key.clone().join(", "), key.map(|own| format!("{own} is not null")).join(" and "));
        let sql = format!(
            "select {list} from {table} where {present} group by {list} having count(*) > 1 order by {list} limit 1"
        );
        let repeated = self.rows_of(&sql, snapshot).await?;
        Ok(repeated.iter().flat_map(RecordBatch::columns).map(|own| array_value_to_string(own, 0)).try_collect()?)
    }

    pub async fn add_relationship(self: &Arc<Self>, asked: &Relationship) -> Result<Relationship> {
        let own = keyed(asked, &self.snapshot())?;
        let KeyCheck { duplicate, rows, matched_rows, .. } = self.check_keyed(own.clone()).await?;
        let key = format!("{}({})", shown(&own.to_table), own.to_columns.join(", "));
        if let Some(values) = duplicate {
            return Err(
                Kind::InvalidRequest.error(format!("{key} is no key: several rows have ({})", values.join(", ")))
            );
        }
        if matched_rows == 0 && rows > 0 {
            return Err(Kind::InvalidRequest.error(format!("no row of {} matches {key}", shown(&own.from_table))));
        }
        self.edit_relationships(|edits| {
            edits.removed.remove(&own);
            edits.declared.insert(own.clone());
        })?;
        Ok(own)
    }

    /// It is not learnt again.
    pub async fn remove_relationship(self: &Arc<Self>, id: &str) -> Result<()> {
        let declared = self.relationships.edits.lock().declared.clone();
        let found = self.relationships().await?.into_iter().chain(declared).find(|own| relationship_id(own) == id);
        let own = found.ok_or_else(|| Kind::NotFound.error(format!("unknown relationship \"{id}\"")))?;
        self.edit_relationships(|edits| {
            edits.declared.remove(&own);
            edits.removed.insert(own);
        })
    }

    fn edit_relationships(&self, edit: impl FnOnce(&mut Edits)) -> Result<()> {
        let mut edits = self.relationships.edits.lock();
        let mut edited = edits.clone();
        edit(&mut edited);
        tokio::task::block_in_place(|| self.catalog.database.save_state(STATE, &edited))?;
        *edits = edited;
        Ok(())
    }
}
