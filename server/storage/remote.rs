//! An S3-compatible store for the data files, behind calls that block.

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use base::error::{Error, Kind, Result};
use base::lanes::checkpoint;
use bytes::Bytes;
use datafusion::execution::object_store::ObjectStoreUrl;
use futures::{StreamExt, TryStreamExt};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::buffered::BufWriter;
use object_store::client::SpawnedReqwestConnector;
use object_store::path::Path as Key;
use object_store::{BackoffConfig, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::io::AsyncWriteExt;
use tokio::runtime::Runtime;
use tokio_util::task::AbortOnDropHandle;

use crate::checked_store::CheckedStore;
use crate::file_record::{FileRecord, is_data_file_name};

/// A request that fails is tried again for about 15 seconds, and for at least 5.
const RETRIES: usize = 10;
const BACKOFF: BackoffConfig =
    BackoffConfig { init_backoff: Duration::from_millis(500), max_backoff: Duration::from_secs(2), base: 4.0 };
/// Room for several requests that each time out after 30 seconds, and less than the 5 minutes that a signature lasts.
const RETRY_TIME: Duration = Duration::from_secs(120);
const BETWEEN_CHECKPOINTS: Duration = Duration::from_millis(100);
const COPIES_AT_ONCE: usize = 16;

/// Requests have threads of their own, so that they go on while every other thread computes or waits.
static REQUESTS: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| base::system::runtime("store", || ()));

#[derive(Debug, Clone)]
pub struct Remote {
    pub(crate) objects: Arc<CheckedStore>,
    pub(crate) bucket: ObjectStoreUrl,
    folder: Key,
    scratch: PathBuf,
}

fn requests() -> Result<&'static Runtime> {
    REQUESTS.as_ref().map_err(|error| Kind::Internal.error(error))
}

/// A bucket of data files.
pub fn open_bucket(name: &str) -> Result<Arc<CheckedStore>> {
    Ok(Arc::new(CheckedStore::new(plain_bucket(name)?)))
}

/// A bucket, reached as the usual AWS variables say.
pub fn plain_bucket(name: &str) -> Result<Arc<dyn ObjectStore>> {
    let mut builder = AmazonS3Builder::from_env();
    let endpoint = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint];
    if endpoint.iter().find_map(|key| builder.get_config_value(key)).is_some_and(|url| url.starts_with("http://")) {
        builder = builder.with_allow_http(true);
    }
    let bucket = builder
        .with_bucket_name(name)
        .with_retry(RetryConfig { max_retries: RETRIES, retry_timeout: RETRY_TIME, backoff: BACKOFF })
        .with_http_connector(SpawnedReqwestConnector::new(requests()?.handle().clone()));
    Ok(Arc::new(bucket.build()?))
}

impl Remote {
    /// The bucket and the folder of `s3://BUCKET/PREFIX`.
    pub fn parse(url: &str) -> Result<(&str, Key)> {
        let wrong = || Kind::InvalidRequest.error("write a store as s3://BUCKET/PREFIX");
        let place = url.strip_prefix("s3://").ok_or_else(wrong)?;
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        if bucket.is_empty() || !bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte)) {
            return Err(wrong());
        }
        Ok((bucket, Key::parse(prefix).map_err(|_| wrong())?))
    }

    /// `scratch` is where a file may be put to be checked.
    pub fn open(url: &str, scratch: PathBuf) -> Result<Self> {
        let (name, folder) = Self::parse(url)?;
        Ok(Self {
            objects: open_bucket(name)?,
            bucket: ObjectStoreUrl::parse(format!("s3://{name}"))?,
            folder,
            scratch,
        })
    }

    pub(crate) fn key(&self, name: &str) -> Key {
        self.folder.clone().join(name)
    }

    fn wait<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        name: &str,
        request: impl FnOnce(Arc<CheckedStore>, Key) -> F,
    ) -> Result<T> {
        let request = request(self.objects.clone(), self.key(name));
        let (sender, receiver) = std::sync::mpsc::channel();
        let _stop_when_unwound = AbortOnDropHandle::new(requests()?.spawn(async move { sender.send(request.await) }));
        tokio::task::block_in_place(|| {
            loop {
                match receiver.recv_timeout(BETWEEN_CHECKPOINTS) {
                    Err(RecvTimeoutError::Timeout) => checkpoint(),
                    outcome => return outcome.map_err(|error| Kind::Internal.error(error))?,
                }
            }
        })
    }

    /// Checks the file first. The store has all of it when this returns, or none of it.
    pub fn upload(&self, record: &FileRecord, file: &Path) -> Result<()> {
        let blocks = record.verify_copy(file)?;
        let mut file = tokio::fs::File::from_std(std::fs::File::open(file)?);
        self.wait(&record.name, async move |objects, key| {
            let attributes = objects.remember(&key, blocks);
            let mut object = BufWriter::new(objects, key).with_max_concurrency(2).with_attributes(attributes);
            if let Err(error) = tokio::io::copy(&mut file, &mut object).await {
                // A store that is down keeps the parts, until a lifecycle rule of the bucket removes them.
                let _ = object.abort().await;
                return Err(error.into());
            }
            Ok(object.shutdown().await?)
        })
    }

    /// Makes sure that the object's checksums are those of this file, so that each read can be checked by them.
    pub(crate) fn verify(&self, record: &FileRecord) -> Result<()> {
        let found = self.wait(&record.name, async move |objects, key| if_found(objects.describe(&key).await))?;
        let lost = || record.damaged("the store does not have it");
        let (bytes, blocks) = found.ok_or_else(lost)?;
        record.check_size(bytes)?;
        if let Some(blocks) = blocks.filter(|blocks| blocks.of_whole() == record.checksum) {
            self.objects.remember(&self.key(&record.name), blocks);
            return Ok(());
        }
        // An earlier release stored no checksums. The object is read once, and stored again with them.
        let copy = tempfile::NamedTempFile::new_in(&self.scratch)?;
        self.download(&record.name, copy.path())?.then_some(()).ok_or_else(lost)?;
        match self.upload(record, copy.path()) {
            Err(error) if error.kind == Kind::StoreFailed => {
                tracing::warn!("the checksums of {} were not stored: {error}", record.name);
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Returns whether the store has such a file.
    pub fn download(&self, name: &str, to: &Path) -> Result<bool> {
        let to = to.to_owned();
        self.wait(name, async move |objects, key| {
            let Some(object) = if_found(objects.get(&key).await)? else { return Ok(false) };
            let mut chunks = object.into_stream();
            let mut file = tokio::fs::File::create(to).await?;
            while let Some(chunk) = chunks.try_next().await? {
                file.write_all(&chunk).await?;
            }
            file.flush().await?;
            Ok(true)
        })
    }

    /// Ranges that lie close together share a request.
    pub(crate) fn read(&self, name: &str, ranges: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
        self.wait(name, async move |objects, key| Ok(objects.get_ranges(&key, &ranges).await?))
    }

    /// Of the data files that are there.
    pub fn names(&self) -> Result<HashSet<String>> {
        let folder = self.folder.clone();
        self.wait("", async move |objects, _| {
            let listed = objects.list_with_delimiter(Some(&folder)).await?.objects;
            let names = listed.iter().filter_map(|object| object.location.filename());
            Ok(names.filter(|name| is_data_file_name(name)).map(str::to_owned).collect())
        })
    }

    /// Has the store copy files to another folder of the bucket. One that has gone is left out.
    pub fn copy(&self, names: impl Iterator<Item = impl AsRef<str>>, to: &Self) -> Result<()> {
        let keys: Vec<_> = names.map(|name| (self.key(name.as_ref()), to.key(name.as_ref()))).collect();
        self.wait("", async move |objects, _| {
            let copy = |(from, to): (Key, Key)| {
                let objects = objects.clone();
                async move { if_found(objects.copy(&from, &to).await).map(drop) }
            };
            futures::stream::iter(keys).map(copy).buffer_unordered(COPIES_AT_ONCE).try_collect().await
        })
    }

    /// Leaves `claimant` in the folder, unless an earlier claim is there. Returns whether the claim there is its.
    pub fn claim(&self, claimant: &str) -> Result<bool> {
        let claimant = Bytes::from(claimant.to_owned());
        self.wait("owner", async move |objects, key| match if_found(objects.get(&key).await)? {
            Some(earlier) => Ok(earlier.bytes().await? == claimant),
            None => Ok(objects.put(&key, claimant.into()).await.map(|_| true)?),
        })
    }

    /// Does not wait. `then` is told how it went.
    pub(crate) fn remove(&self, name: &str, then: impl FnOnce(Result<()>) + Send + 'static) {
        let objects = self.objects.clone();
        let key = self.key(name);
        if let Ok(requests) = requests() {
            objects.forget(&key);
            requests.spawn(async move { then(if_found(objects.delete(&key).await).map(drop)) });
        }
    }
}

fn if_found<T>(outcome: object_store::Result<T>) -> Result<Option<T>, Error> {
    match outcome {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        other => Ok(Some(other?)),
    }
}
