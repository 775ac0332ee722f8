//! Builds a view: aggregate the base tables, cut the rows into fragments, and write them.

use std::sync::Arc;

use advisor::{Filter, FragmentTree, Strategy};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::{cast, concat_batches, filter_record_batch, kernels::cmp};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{Expr, LogicalPlan};
use futures::TryStreamExt;

use super::conditions::Demanded;
use super::definition::Definition;
use super::fragment_file::ViewRows;
use super::measure::{Function, Measure};
use super::view::{Contents, ImportanceRecord, no_hits};
use crate::error::{Kind, Result};
use crate::sql::functions::Numbering;
use crate::sql::{Effort, Engine, Now, Tables};
use crate::storage::{DataFile, FragmentCache, ParquetWriter, Store};

const IMPORTANCES_KEPT: usize = 32;

#[derive(Clone)]
pub struct Builder {
    pub engine: Arc<Engine>,
    pub store: Arc<Store>,
    pub cache: Arc<FragmentCache>,
}

/// What to build, and for which filters to cut it.
#[derive(Clone)]
pub struct Recipe {
    pub definition: Arc<Definition>,
    pub strategy: Strategy,
    pub filters: Vec<Filter>,
}

impl Recipe {
    pub fn new<'a>(
        definition: Arc<Definition>,
        strategy: Strategy,
        asked: impl IntoIterator<Item = (&'a Demanded, f64)>,
    ) -> Self {
        let filter = |(demanded, frequency)| Filter { predicate: definition.predicate(demanded), frequency };
        Self { filters: asked.into_iter().map(filter).collect(), definition, strategy }
    }

    /// The recipe for a view with fewer attributes.
    pub fn narrowed_to(&self, definition: Arc<Definition>) -> Self {
        let number = |attribute: usize| definition.attribute(&self.definition.attributes[attribute]);
        let filters = self
            .filters
            .iter()
            .map(|filter| Filter { predicate: filter.predicate.renumbered(&number), ..*filter })
            .collect();
        Self { definition, strategy: self.strategy, filters }
    }
}

impl Builder {
    pub async fn build(&self, recipe: &Recipe, tables: &Tables) -> Result<Contents> {
        let definition = &recipe.definition;
        definition.tree.check_keys(tables, &self.engine).await?;
        let numbering = Arc::new(Numbering::default());
        let plan =
            definition.aggregate(definition.tree.join_onto(definition.tree.scan_fact(tables)?, tables)?, &numbering)?;
        let (rows, memory) =
            self.compute(definition, plan, Effort::for_rows(tables[&definition.tree.fact].rows)).await?;
        let (builder, recipe, versions) =
            (self.clone(), recipe.clone(), definition.tree.versions(tables).unwrap_or_default());
        tokio::task::spawn_blocking(move || {
            let numbering = builder.write_numbering(&numbering, 0)?.into_iter().collect();
            let contents = builder.cut_and_write(rows, &recipe, versions, numbering);
            drop(memory);
            contents
        })
        .await?
    }

    /// The computed attributes and measures that raise an error on some row of the tables.
    pub async fn failing_inputs(&self, view: &Definition, tables: &Tables) -> Vec<Expr> {
        let computed = view
            .attributes
            .iter()
            .filter(|attribute| attribute.try_as_col().is_none() && !view.tree.is_matched_flag(attribute));
        let as_measure = |attribute: &Expr| Measure { function: Function::Max, argument: attribute.clone() };
        let mut failing = Vec::new();
        for measure in computed.map(as_measure).chain(view.measures.iter().cloned()) {
            let probe = async {
                let probe = Definition::new(&view.tree, Vec::new(), vec![measure.clone()], tables)?;
                let rows = probe.tree.join_onto(probe.tree.scan_fact(tables)?, tables)?;
                self.engine.collect(probe.aggregate(rows, &Arc::default())?, Effort::AllCores).await
            };
            if probe.await.is_err_and(|error| matches!(error.kind, Kind::QueryFailed | Kind::InvalidSql)) {
                failing.push(measure.argument);
            }
        }
        failing
    }

    /// Runs a plan that yields rows of the view. They count against the memory limit while the
    /// reservation lives.
    pub(super) async fn compute(
        &self,
        view: &Definition,
        plan: LogicalPlan,
        effort: Effort,
    ) -> Result<(RecordBatch, MemoryReservation)> {
        let memory = self.engine.reservation("view rows");
        let (mut stream, mut batches) = (self.engine.execute(plan, Now::read(), effort).await?, Vec::new());
        while let Some(batch) = stream.try_next().await? {
            // Once as batches, once joined into one, and once more in fragments.
            memory.try_grow(3 * batch.num_rows() * row_bytes(&view.schema))?;
            let columns =
                batch.columns().iter().zip(view.schema.fields()).map(|(column, field)| cast(column, field.data_type()));
            batches.push(RecordBatch::try_new(view.schema.clone(), columns.collect::<Result<_, _>>()?)?);
        }
        drop(stream);
        let rows = concat_batches(&view.schema, &batches)?;
        // Without attributes, even no rows aggregate to one group. It must not reach a GROUP BY.
        let counts = rows.column(view.attributes.len()).as_primitive::<Int64Type>();
        let is_group = cmp::neq(counts, &datafusion::arrow::array::Int64Array::new_scalar(0))?;
        Ok((filter_record_batch(&rows, &is_group)?, memory))
    }

    pub(super) fn cut_and_write(
        &self,
        rows: RecordBatch,
        recipe: &Recipe,
        versions: Vec<u64>,
        numbering: Vec<Arc<DataFile>>,
    ) -> Result<Contents> {
        let definition = &recipe.definition;
        let rows = ViewRows::new(rows, definition.attributes.len())?;
        let cutting = advisor::cut(&rows.attributes, &recipe.filters, recipe.strategy);
        let tree = FragmentTree::new(cutting.layout).ok_or_else(|| Kind::Internal.error("the cuts form no tree"))?;
        let sizes: Vec<usize> = tree.sizes().map(|rows| rows as usize).collect();
        let written = rows.write(cutting.order, &sizes, &self.store, &self.cache)?;

        let subjects = definition.subjects();
        let importances = advisor::importances(&rows.attributes, &recipe.filters)
            .into_iter()
            .filter(|entry| !definition.tree.is_matched_flag(&definition.attributes[entry.test.attribute]))
            .take(IMPORTANCES_KEPT)
            .map(|entry| ImportanceRecord {
                predicate: definition.test_sql(&subjects, &entry.test),
                cardinality: entry.cardinality,
                frequency: entry.frequency,
                importance: entry.value(),
            });
        let (importances, expected_rows) = (importances.collect(), tree.mean_rows_read(&recipe.filters));
        Ok(Contents {
            versions,
            tree,
            fragment_hits: no_hits(sizes.len()),
            pieces: written.pieces,
            files: vec![written.file],
            numbering,
            importances,
            expected_rows,
        })
    }

    /// Stores the values that were numbered from `first` on, if there are any.
    pub(super) fn write_numbering(&self, numbering: &Numbering, first: u64) -> Result<Option<Arc<DataFile>>> {
        let schema = numbering_schema();
        let values = RecordBatch::try_new(schema.clone(), vec![Arc::new(numbering.values_from(first))])?;
        if values.num_rows() == 0 {
            return Ok(None);
        }
        Ok(Some(ParquetWriter::write_row_groups(&self.store, schema, ParquetWriter::properties(), &[values])?))
    }
}

pub(super) fn numbering_schema() -> Arc<Schema> {
    Arc::new(Schema::new(vec![Field::new("value", DataType::Utf8View, false)]))
}

fn row_bytes(schema: &Schema) -> usize {
    schema.fields().iter().map(|field| field.data_type().primitive_width().unwrap_or(16)).sum()
}
