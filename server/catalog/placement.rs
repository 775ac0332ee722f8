//! Where a data folder keeps its files: on its own disk, or from some start on, in an object store.

use serde::{Deserialize, Serialize};

use super::database::Database;
use crate::error::{Kind, Result};
use crate::storage::{Remote, Store};

pub(super) const PLACEMENT: &str = "placement";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Placement {
    /// As `--store` gave it.
    url: String,
    /// A folder under it that is this catalog's alone, because what a catalog does not name is swept.
    folder: String,
    /// Whether the files that were on disk have all been copied there.
    pub is_filled: bool,
}

impl Placement {
    pub fn open(&self) -> Result<Remote> {
        Remote::open(&format!("{}/{}", self.url, self.folder))
    }
}

/// Points the store at `url`, and first moves there any files that are still on disk.
pub fn place_files(store: &mut Store, database: &Database, url: Option<&str>) -> Result<()> {
    let url = url.map(|url| url.trim_end_matches('/'));
    let mut placement = match (database.state::<Option<Placement>>(PLACEMENT)?, url) {
        (Some(known), Some(url)) if known.url == url => known,
        (Some(known), _) if known.is_filled => {
            let error = Kind::Conflict.error(format!("this data folder keeps its files in {}", known.url));
            return Err(error.hint("Pass that as --store. To move the files, make a backup and start on that."));
        }
        (_, None) => return Ok(()),
        (_, Some(url)) => {
            Placement { url: url.to_owned(), folder: uuid::Uuid::new_v4().simple().to_string(), is_filled: false }
        }
    };
    let remote = placement.open()?;
    if !placement.is_filled {
        database.save_state(PLACEMENT, &placement)?;
        store.copy_to(&remote)?;
        placement.is_filled = true;
        database.save_state(PLACEMENT, &placement)?;
    }
    store.switch_to(remote)
}
