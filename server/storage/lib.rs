//! Immutable Parquet files, and the tables that are made of them.

mod cache;
mod cached_scan;
mod checked_store;
mod checksums;
mod chunks;
mod columns;
mod file_record;
mod files;
mod keys;
mod marks;
mod memory;
mod remote;
mod row_groups;
mod rows;
mod scan;
mod spill;
mod store;
mod sweep;
mod table;
mod writer;

pub use cache::ColumnCache;
pub use file_record::FileRecord;
pub use files::DataFile;
pub use keys::{Key, Uniqueness};
pub use memory::{in_memory, taken};
pub use remote::{Remote, open_bucket};
pub use row_groups::RowGroupWriter;
pub use rows::ROW_NUMBER;
pub use scan::{describe_scan, scan_parquet};
pub use spill::{SpillFile, Spilled};
pub use store::Store;
pub use table::{Table, TableFile};
pub use writer::{ParquetWriter, TableWriter, check_storable, storable_type};
