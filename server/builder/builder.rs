//! Builds views from the base tables, so that one that fails does not take the others with it.

use std::sync::Arc;

use advisor::{Filter, Strategy};
use base::error::{Kind, Result};
use base::types::conformed;
use datafusion::arrow::array::{AsArray, RecordBatch, StringViewArray};
use datafusion::arrow::compute::kernels::cmp;
use datafusion::arrow::compute::{concat_batches, filter_record_batch};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{Expr, LogicalPlan};
use futures::TryStreamExt;
use itertools::Itertools;
use sql::{Engine, ExecutionMode, Now, Tables};
use storage::{ColumnCache, DataFile, ParquetWriter, Store, fits_in_log};
use views::{Contents, Definition, Function, Measure, QueryFilter};

/// Each view of a build has a file open, and a process may open only so many.
const MOST_VIEWS_AT_ONCE: usize = 128;

/// Is told what share of some work is done.
pub type Progress = Arc<dyn Fn(f64) + Send + Sync>;

#[derive(Clone)]
pub struct Builder {
    pub engine: Arc<Engine>,
    pub store: Arc<Store>,
    pub cache: Arc<ColumnCache>,
}

/// What to build, and for which filters to cut it.
#[derive(Clone)]
pub struct BuildSpec {
    pub definition: Arc<Definition>,
    pub strategy: Strategy,
    pub filters: Vec<Filter>,
    /// The rows that it is likely to have, if they have been estimated.
    pub rows: Option<f64>,
}

impl BuildSpec {
    pub fn new<'a>(
        definition: Arc<Definition>,
        strategy: Strategy,
        asked: impl IntoIterator<Item = (&'a QueryFilter, f64)>,
    ) -> Self {
        let filter = |(query_filter, frequency)| Filter { predicate: definition.predicate(query_filter), frequency };
        Self { filters: asked.into_iter().map(filter).collect(), definition, strategy, rows: None }
    }

    /// The same for a view with fewer attributes.
    pub fn narrowed_to(&self, definition: Arc<Definition>) -> Self {
        let number = |attribute: usize| definition.attribute(&self.definition.attributes[attribute]);
        let filters = self
            .filters
            .iter()
            .map(|filter| Filter { predicate: filter.predicate.renumbered(&number), ..*filter })
            .collect();
        Self { definition, filters, ..*self }
    }
}

impl Builder {
    pub async fn build(&self, spec: &BuildSpec, tables: &Tables) -> Result<Contents> {
        self.build_all(std::slice::from_ref(spec), tables, Arc::new(|_| {})).await.swap_remove(0)
    }

    /// The contents of each view, or why it has none.
    pub async fn build_all(&self, specs: &[BuildSpec], tables: &Tables, progress: Progress) -> Vec<Result<Contents>> {
        let mut outcomes = Vec::new();
        let mut possible = Vec::new();
        for (place, spec) in specs.iter().enumerate() {
            match spec.definition.tree.check_keys(tables, &self.engine).await {
                Ok(()) => match self.build_on_cluster(spec, tables).await {
                    Some(outcome) => {
                        outcomes.push((place, outcome));
                        progress(outcomes.len() as f64 / specs.len() as f64);
                    }
                    None => possible.push((&spec.definition.tree.fact, place)),
                },
                Err(error) => outcomes.push((place, Err(error))),
            }
        }

        let by_fact = possible.into_iter().into_group_map();
        let mut pending = by_fact.values().flat_map(|places| places.chunks(MOST_VIEWS_AT_ONCE)).collect_vec();
        while let Some(places) = pending.pop() {
            let together = places.iter().map(|&place| specs[place].clone()).collect_vec();
            let progress = progress.clone();
            let [done, own, all] = [outcomes.len(), places.len(), specs.len()].map(|views| views as f64);
            match self.build_cube(&together, tables, Arc::new(move |share| progress((done + share * own) / all))).await
            {
                Ok(built) => outcomes.extend(places.iter().copied().zip(built.into_iter().map(Ok))),
                // One view may be to blame, or their number.
                Err(error) if places.len() > 1 && error.kind.is_about_the_query() => {
                    pending.extend(places.chunks(places.len().div_ceil(2)));
                }
                Err(error) => outcomes.extend(places.iter().map(|&place| (place, Err(error.clone())))),
            }
        }
        outcomes.into_iter().sorted_by_key(|(place, _)| *place).map(|(_, outcome)| outcome).collect()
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
                self.engine.collect(probe.aggregate(rows, &Arc::default())?, ExecutionMode::AllCores).await
            };
            if probe.await.is_err_and(|error| matches!(error.kind, Kind::QueryFailed | Kind::InvalidSql)) {
                failing.push(measure.argument);
            }
        }
        failing
    }

    /// Runs a plan that yields rows of the view. They count against the memory limit while the
    /// reservation lives.
    pub(crate) async fn compute(
        &self,
        view: &Definition,
        plan: LogicalPlan,
        mode: ExecutionMode,
    ) -> Result<(RecordBatch, MemoryReservation)> {
        let memory = self.engine.reservation("view rows");
        let mut stream = self.engine.execute(plan, Now::read(), mode).await?;
        let mut batches = Vec::new();
        while let Some(batch) = stream.try_next().await? {
            // Once as batches, once joined into one, and once more in fragments.
            memory.try_grow(3 * batch.num_rows() * row_bytes(&view.schema))?;
            batches.push(conformed(batch.columns(), &view.schema, batch.num_rows())?);
        }
        drop(stream);
        let rows = concat_batches(&view.schema, &batches)?;
        // Without attributes, even no rows aggregate to one group. It must not reach a GROUP BY.
        let counts = rows.column(view.attributes.len()).as_primitive::<Int64Type>();
        let is_group = cmp::neq(counts, &datafusion::arrow::array::Int64Array::new_scalar(0))?;
        Ok((filter_record_batch(&rows, &is_group)?, memory))
    }

    /// Stores values of a numbering, if there are any.
    pub(crate) fn write_numbering(&self, values: &StringViewArray) -> Result<Option<Arc<DataFile>>> {
        let schema = numbering_schema();
        let values = RecordBatch::try_new(schema.clone(), vec![Arc::new(values.clone())])?;
        if values.num_rows() == 0 {
            return Ok(None);
        }
        let file = self.store.create(fits_in_log(std::slice::from_ref(&values)))?;
        let mut file = ParquetWriter::new(file, schema, ParquetWriter::properties())?;
        file.write(&values)?;
        Ok(Some(file.finish()?))
    }
}

pub(crate) fn numbering_schema() -> Arc<Schema> {
    Arc::new(Schema::new(vec![Field::new("value", DataType::Utf8View, false)]))
}

fn row_bytes(schema: &Schema) -> usize {
    schema.fields().iter().map(|field| field.data_type().primitive_width().unwrap_or(16)).sum()
}
