//! Lists and reads the objects of an S3-compatible bucket, behind calls that block.

use std::io::Read;
use std::sync::Arc;

use base::error::{Kind, Result};
use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use tokio::runtime::Runtime;
use tokio_util::io::{StreamReader, SyncIoBridge};

use super::sources::{File, Place};

#[derive(Clone)]
pub(super) struct Bucket {
    pub name: String,
    objects: Arc<dyn ObjectStore>,
    runtime: Arc<Runtime>,
}

fn parsed(key: &str) -> Result<Key> {
    Key::parse(key).map_err(|error| Kind::InvalidRequest.error(error))
}

impl Bucket {
    pub fn open(name: &str) -> Result<Self> {
        let url = format!("s3://{name}");
        let (name, _) = storage::Remote::parse(&url)?;
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        Ok(Self { name: name.to_owned(), objects: storage::plain_bucket(name)?, runtime: runtime.into() })
    }

    fn file(&self, object: ObjectMeta) -> File {
        let url = format!("s3://{}/{}", self.name, object.location);
        let place = Place::Object(self.clone(), object.location.to_string());
        File { name: url.clone(), location: url, state: Some((object.size, object.last_modified.into())), place }
    }

    /// The object that has just this key. Whatever keeps it from being found shows when the key is listed.
    pub fn object(&self, key: &str) -> Option<File> {
        let key = parsed(key).ok().filter(|_| !(key.is_empty() || key.ends_with('/')))?;
        self.runtime.block_on(self.objects.head(&key)).ok().map(|object| self.file(object))
    }

    /// The objects in a folder that are not empty. `takes` is asked of each one's path in it.
    pub fn list(&self, folder: &str, takes: impl Fn(&str) -> bool) -> Result<Vec<File>> {
        let folder = parsed(folder)?;
        let all: Vec<ObjectMeta> = self.runtime.block_on(self.objects.list(Some(&folder)).try_collect())?;
        let is_taken = |object: &ObjectMeta| {
            let inside = object.location.as_ref().strip_prefix(folder.as_ref());
            object.size > 0 && inside.is_some_and(|path| takes(path.trim_start_matches('/')))
        };
        Ok(all.into_iter().filter(is_taken).map(|object| self.file(object)).collect())
    }

    pub fn read(&self, key: &str) -> Result<Box<dyn Read>> {
        let chunks = self.runtime.block_on(self.objects.get(&parsed(key)?))?.into_stream();
        Ok(Box::new(SyncIoBridge::new_with_handle(StreamReader::new(chunks), self.runtime.handle().clone())))
    }
}
