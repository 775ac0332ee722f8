//! The functions and stores that the server, the scheduler and the executors must agree on.

use std::path::Path;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::prelude::SessionConfig;
use object_store::ObjectStore;
use sql::functions::all_guards;
use sql::{session_builder, switch_off_faults};
use storage::open_bucket;
use url::Url;

/// A plan travels with the names of its functions, so those that guard exactness are listed too.
pub(crate) fn state(mut config: SessionConfig) -> Result<SessionState> {
    switch_off_faults(config.options_mut());
    // A plan arrives optimized. A second round would undo the corrections that were made after the first.
    let builder = session_builder().with_config(config).with_optimizer_rules(Vec::new());
    let mut state = builder.with_runtime_env(runtime(&std::env::temp_dir())?).build();
    let (scalars, aggregates) = all_guards(state.aggregate_functions().values());
    scalars.into_iter().try_for_each(|function| state.register_udf(function.into()).map(drop))?;
    aggregates.into_iter().try_for_each(|function| state.register_udaf(function).map(drop))?;
    Ok(state)
}

pub(crate) fn runtime(spill_folder: &Path) -> Result<Arc<RuntimeEnv>> {
    let stores = Arc::new(Buckets(DefaultObjectStoreRegistry::new()));
    RuntimeEnvBuilder::new().with_temp_file_path(spill_folder).with_object_store_registry(stores).build_arc()
}

/// Opens each bucket when a plan first names it, with this process's own AWS variables.
#[derive(Debug)]
struct Buckets(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Buckets {
    fn register_store(&self, url: &Url, store: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        if let (Err(_), "s3", Some(bucket)) = (self.0.get_store(url), url.scheme(), url.host_str()) {
            self.0.register_store(url, open_bucket(bucket)?);
        }
        self.0.get_store(url)
    }
}
