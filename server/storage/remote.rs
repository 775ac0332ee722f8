//! An S3-compatible store for the data files, behind calls that block.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use datafusion::execution::object_store::ObjectStoreUrl;
use futures::TryStreamExt;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::buffered::BufWriter;
use object_store::client::SpawnedReqwestConnector;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::io::AsyncWriteExt;
use tokio::runtime::Runtime;

use crate::error::{Error, Kind, Result};

/// A store that is down is reported after this many more tries, which take a few seconds.
const RETRIES: usize = 4;
const RETRY_TIME: Duration = Duration::from_secs(20);

/// Requests have threads of their own, so that they go on while every other thread computes or waits.
static REQUESTS: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| crate::warehouse::runtime("store", || ()));

#[derive(Debug, Clone)]
pub struct Remote {
    pub(super) objects: Arc<dyn ObjectStore>,
    pub(super) bucket: ObjectStoreUrl,
    folder: Key,
}

fn requests() -> Result<&'static Runtime> {
    REQUESTS.as_ref().map_err(|error| Kind::Internal.error(error))
}

/// A bucket, reached as the usual AWS variables say.
pub fn open_bucket(name: &str) -> Result<Arc<dyn ObjectStore>> {
    let builder = AmazonS3Builder::from_env();
    let endpoint = builder.get_config_value(&AmazonS3ConfigKey::Endpoint);
    let bucket = builder
        .with_bucket_name(name)
        .with_allow_http(endpoint.is_some_and(|endpoint| endpoint.starts_with("http://")))
        .with_retry(RetryConfig { max_retries: RETRIES, retry_timeout: RETRY_TIME, ..RetryConfig::default() })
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

    pub fn open(url: &str) -> Result<Self> {
        let (name, folder) = Self::parse(url)?;
        Ok(Self { objects: open_bucket(name)?, bucket: ObjectStoreUrl::parse(format!("s3://{name}"))?, folder })
    }

    pub(super) fn key(&self, name: &str) -> Key {
        self.folder.clone().join(name)
    }

    fn wait<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        name: &str,
        request: impl FnOnce(Arc<dyn ObjectStore>, Key) -> F,
    ) -> Result<T> {
        let (request, (sender, receiver)) = (request(self.objects.clone(), self.key(name)), std::sync::mpsc::channel());
        requests()?.spawn(async move { sender.send(request.await) });
        tokio::task::block_in_place(|| receiver.recv()).map_err(|error| Kind::Internal.error(error))?
    }

    /// The store has the whole file when this returns, or none of it.
    pub(super) fn upload(&self, name: &str, file: &Path) -> Result<()> {
        let mut file = tokio::fs::File::from_std(std::fs::File::open(file)?);
        self.wait(name, async move |objects, key| {
            let mut object = BufWriter::new(objects, key).with_max_concurrency(2);
            if let Err(error) = tokio::io::copy(&mut file, &mut object).await {
                // A store that is down keeps the parts, until a lifecycle rule of the bucket removes them.
                let _ = object.abort().await;
                return Err(error.into());
            }
            Ok(object.shutdown().await?)
        })
    }

    /// Returns whether the store has such a file.
    pub fn download(&self, name: &str, to: &Path) -> Result<bool> {
        let to = to.to_owned();
        self.wait(name, async move |objects, key| {
            let Some(object) = if_found(objects.get(&key).await)? else { return Ok(false) };
            let (mut chunks, mut file) = (object.into_stream(), tokio::fs::File::create(to).await?);
            while let Some(chunk) = chunks.try_next().await? {
                file.write_all(&chunk).await?;
            }
            file.flush().await?;
            Ok(true)
        })
    }

    /// Ranges that lie close together share a request.
    pub(super) fn read(&self, name: &str, ranges: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
        self.wait(name, async move |objects, key| Ok(objects.get_ranges(&key, &ranges).await?))
    }

    /// `None` if the store has no such file.
    pub(super) fn size(&self, name: &str) -> Result<Option<u64>> {
        self.wait(name, async move |objects, key| Ok(if_found(objects.head(&key).await)?.map(|object| object.size)))
    }

    pub(super) fn names(&self) -> Result<Vec<String>> {
        let folder = self.folder.clone();
        self.wait("", async move |objects, _| {
            let listed = objects.list_with_delimiter(Some(&folder)).await?.objects;
            Ok(listed.iter().filter_map(|object| Some(object.location.filename()?.to_owned())).collect())
        })
    }

    /// Does not wait. What cannot be removed now is swept at the next start.
    pub(super) fn remove(&self, name: &str) {
        let (objects, key) = (self.objects.clone(), self.key(name));
        if let Ok(requests) = requests() {
            requests.spawn(async move { objects.delete(&key).await });
        }
    }
}

fn if_found<T>(outcome: object_store::Result<T>) -> Result<Option<T>, Error> {
    match outcome {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        other => Ok(Some(other?)),
    }
}
