//! An object store whose ranged reads are checked, whoever makes them: the cache, DataFusion's scan or an executor.
//!
//! Each object carries the checksums of its blocks as metadata. A read is widened to whole blocks.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use foldhash::HashMap;
use futures::StreamExt;
use futures::stream::BoxStream;
use object_store::path::Path as Key;
use object_store::{
    Attribute, Attributes, CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use parking_lot::Mutex;

use crate::checksums::BlockChecksums;
use crate::file_record::damaged;

const CHECKSUMS: Attribute = Attribute::Metadata(std::borrow::Cow::Borrowed("tessera-crc32"));
/// An executor is not told which files have gone, so it starts afresh after this many.
const MOST_REMEMBERED: usize = 200_000;

pub struct CheckedStore {
    inner: Arc<dyn ObjectStore>,
    checksums: Mutex<HashMap<Key, Arc<BlockChecksums>>>,
}

fn damage(key: &Key, cause: &str) -> Error {
    Error::Generic { store: "S3", source: Box::new(damaged(key.filename().unwrap_or_default(), cause)) }
}

impl CheckedStore {
    pub(crate) fn new(inner: Arc<dyn ObjectStore>) -> Self {
        Self { inner, checksums: Mutex::default() }
    }

    /// Checks the object's reads by these from now on. Returns them as its metadata.
    pub(crate) fn remember(&self, key: &Key, blocks: impl Into<Arc<BlockChecksums>>) -> Attributes {
        let blocks = blocks.into();
        let mut known = self.checksums.lock();
        if known.len() >= MOST_REMEMBERED {
            known.clear();
        }
        known.insert(key.clone(), blocks.clone());
        Attributes::from_iter([(CHECKSUMS, blocks.to_text())])
    }

    pub(crate) fn forget(&self, key: &Key) {
        self.checksums.lock().remove(key);
    }

    /// The object's size, and its checksums if it has any.
    pub(crate) async fn describe(&self, key: &Key) -> Result<(u64, Option<BlockChecksums>)> {
        let object = self.inner.get_opts(key, GetOptions::new().with_head(true)).await?;
        let size = object.meta.size;
        Ok((size, object.attributes.get(&CHECKSUMS).and_then(|text| BlockChecksums::from_text(text, size))))
    }

    async fn checksums_of(&self, key: &Key) -> Result<Arc<BlockChecksums>> {
        if let Some(known) = self.checksums.lock().get(key) {
            return Ok(known.clone());
        }
        let blocks = Arc::new(self.describe(key).await?.1.ok_or_else(|| damage(key, "it has no checksums"))?);
        self.remember(key, blocks.clone());
        Ok(blocks)
    }

    async fn get_checked(&self, key: &Key, options: GetOptions) -> Result<GetResult> {
        let blocks = self.checksums_of(key).await?;
        let wanted = options.range.as_ref().and_then(|range| range.as_range(blocks.length).ok());
        let wanted = wanted.ok_or_else(|| damage(key, "it is too short"))?;
        let place = blocks.around(&wanted);
        let object = self.inner.get_opts(key, options.with_range(Some(place.clone()))).await?;
        let meta = object.meta.clone();
        let attributes = object.attributes.clone();
        let bytes = object.bytes().await?;
        if !blocks.accept(&bytes, &place) {
            return Err(damage(key, "what the store sent does not match its checksum"));
        }
        let bytes = bytes.slice((wanted.start - place.start) as usize..(wanted.end - place.start) as usize);
        let payload = GetResultPayload::Stream(futures::stream::iter([Ok(bytes)]).boxed());
        Ok(GetResult { payload, meta, range: wanted, attributes })
    }
}

impl fmt::Debug for CheckedStore {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl fmt::Display for CheckedStore {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "checked {}", self.inner)
    }
}

#[async_trait]
impl ObjectStore for CheckedStore {
    /// Whoever reads a whole object checks it by the catalog's checksum.
    async fn get_opts(&self, key: &Key, options: GetOptions) -> Result<GetResult> {
        if options.range.is_none() {
            return self.inner.get_opts(key, options).await;
        }
        self.get_checked(key, options).await.map_err(|error| match error {
            Error::NotFound { .. } => damage(key, "the store does not have it"),
            other => other,
        })
    }

    async fn put_opts(&self, key: &Key, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        self.inner.put_opts(key, payload, options).await
    }

    async fn put_multipart_opts(&self, key: &Key, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.inner.put_multipart_opts(key, options).await
    }

    fn delete_stream(&self, keys: BoxStream<'static, Result<Key>>) -> BoxStream<'static, Result<Key>> {
        self.inner.delete_stream(keys)
    }

    fn list(&self, prefix: Option<&Key>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.inner.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Key>) -> Result<ListResult> {
        self.inner.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Key, to: &Key, options: CopyOptions) -> Result<()> {
        self.inner.copy_opts(from, to, options).await
    }
}
