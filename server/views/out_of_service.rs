//! Why a view has no rows to serve from.

use std::fmt;
use std::sync::Arc;

use crate::view::Contents;

#[derive(Debug, Clone)]
pub enum OutOfService {
    /// It is only planned so far.
    NotBuilt,
    /// Its tables have changed since these rows were computed, and it is about to follow.
    Behind(Arc<Contents>),
    /// So much has changed that it is quicker to build it again.
    Stale,
    /// This table was replaced, or its columns have new types.
    TableReplaced(String),
    /// An earlier release computed it from an expression that has since been corrected.
    Outdated,
    /// With what is wrong with one of its files.
    Damaged(String),
    /// With the error that kept it from following a change.
    MaintenanceFailed(String),
    /// With the error.
    BuildFailed(String),
    /// It was out of service at the last stop. The catalog keeps only the reason's text.
    Recorded(String),
}

impl fmt::Display for OutOfService {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NotBuilt => write!(out, "it has not been built"),
            Self::Behind(_) => write!(out, "it is following a change to its tables"),
            Self::Stale => write!(out, "a table that it reads has changed, and it is being rebuilt"),
            Self::TableReplaced(table) => write!(out, "the table {table} has changed, and the view is being rebuilt"),
            Self::Outdated => {
                write!(out, "this release computes one of its expressions more exactly; it is being rebuilt")
            }
            Self::Damaged(fault) => write!(out, "{fault}; it is being rebuilt"),
            Self::MaintenanceFailed(error) => write!(out, "it could not follow a change: {error}"),
            Self::BuildFailed(text) | Self::Recorded(text) => write!(out, "{text}"),
        }
    }
}
