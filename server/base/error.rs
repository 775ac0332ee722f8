//! The one error type. Each protocol maps its kinds to the wire in one place.

use std::fmt::Display;
use std::io;

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::parquet::errors::ParquetError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    InvalidRequest,
    InvalidSql,
    /// Valid SQL that failed on the data, such as a division by zero.
    QueryFailed,
    InvalidFile,
    NotFound,
    Conflict,
    TooLarge,
    OutOfMemory,
    Busy,
    Timeout,
    /// Someone asked for the work to stop.
    Cancelled,
    /// The server is stopping.
    Stopping,
    Unauthorized,
    Forbidden,
    /// A stored file is not what was written.
    Damaged,
    DiskFull,
    Storage,
    /// The object store did not answer, or refused.
    StoreFailed,
    Internal,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: Kind,
    pub message: String,
    pub hint: Option<String>,
    /// SQL's code for the cause, where the kind does not tell it.
    pub sqlstate: Option<&'static str>,
}

impl Kind {
    pub fn error(self, message: impl Display) -> Error {
        Error { kind: self, message: message.to_string(), hint: None, sqlstate: None }
    }

    /// Whether other work is likely to succeed where this failed. A full disk, say, stops all work.
    pub fn is_about_the_query(self) -> bool {
        use Kind::*;
        matches!(self, InvalidSql | InvalidRequest | QueryFailed | TooLarge | OutOfMemory | Conflict | Internal)
    }

    pub fn code(self) -> &'static str {
        match self {
            Self::InvalidRequest => "invalid_request",
            Self::InvalidSql => "invalid_sql",
            Self::QueryFailed => "query_failed",
            Self::InvalidFile => "invalid_file",
            Self::NotFound => "not_found",
            Self::Conflict => "conflict",
            Self::TooLarge => "too_large",
            Self::OutOfMemory => "out_of_memory",
            Self::Busy => "busy",
            Self::Timeout => "timeout",
            Self::Cancelled | Self::Stopping => "cancelled",
            Self::Unauthorized => "unauthorized",
            Self::Forbidden => "forbidden",
            Self::Damaged => "damaged_file",
            Self::DiskFull => "disk_full",
            Self::Storage => "storage",
            Self::StoreFailed => "store_failed",
            Self::Internal => "internal",
        }
    }
}

impl std::str::FromStr for Kind {
    type Err = ();

    /// From its [code](Self::code).
    fn from_str(code: &str) -> Result<Self, ()> {
        use Kind::*;
        let of_requests =
            [InvalidRequest, InvalidSql, QueryFailed, InvalidFile, NotFound, Conflict, Unauthorized, Forbidden];
        let of_limits = [TooLarge, OutOfMemory, Busy, Timeout, Cancelled, Damaged, DiskFull, Storage, StoreFailed];
        of_requests.into_iter().chain(of_limits).find(|kind| kind.code() == code).ok_or(())
    }
}

impl Error {
    pub fn hint(self, hint: impl Display) -> Self {
        Self { hint: Some(hint.to_string()), ..self }
    }

    pub fn sqlstate(self, code: &'static str) -> Self {
        Self { sqlstate: Some(code), ..self }
    }

    pub fn context(self, context: impl Display) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }

    /// Names the known name that is nearest to a mistyped one, if any is near.
    pub fn suggest<'a>(self, mistyped: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let mistyped = mistyped.to_lowercase();
        let likeness = |name: &str| strsim::jaro_winkler(&mistyped, &name.to_lowercase());
        match known.into_iter().map(|name| (likeness(name), name)).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((likeness, name)) if likeness >= 0.78 => {
                Self { message: format!("{}; did you mean \"{name}\"?", self.message), ..self }
            }
            _ => self,
        }
    }

    /// Finds the error of ours, or the I/O failure, that a library wrapped.
    fn cause_of(error: &(dyn std::error::Error + 'static)) -> Option<Self> {
        let causes = || std::iter::successors(Some(error), |error| error.source());
        let foreign = |cause: &(dyn std::error::Error + 'static)| {
            let io = || cause.downcast_ref::<io::Error>().map(Self::from_io);
            cause.downcast_ref::<object_store::Error>().and_then(Self::from_store).or_else(io)
        };
        causes().find_map(|cause| cause.downcast_ref::<Self>().cloned()).or_else(|| causes().find_map(foreign))
    }

    /// `None` if the store is the local disk, whose own error says more.
    fn from_store(error: &object_store::Error) -> Option<Self> {
        let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
        let message = error.to_string();
        let cause = causes.last()?.to_string();
        let message = if message.contains(&cause) { message } else { format!("{message}: {cause}") };
        let is_local = matches!(error, object_store::Error::Generic { store: "LocalFileSystem", .. });
        (!is_local).then(|| {
            Kind::StoreFailed
                .error(format!("the object store failed: {message}"))
                .hint("Check the store and the AWS_ variables, and try again.")
        })
    }

    fn from_io(error: &io::Error) -> Self {
        if let Some(wrapped) = error.get_ref().and_then(|inner| Self::cause_of(inner)) {
            return wrapped;
        }
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => disk_full(error),
            _ if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => Kind::Busy
                .error(format!("the server has too many open files ({error})"))
                .hint("Close idle connections, or raise the limit with `ulimit -n` or LimitNOFILE."),
            _ => Kind::Storage.error(error),
        }
    }
}

pub fn out_of_memory() -> Error {
    Kind::OutOfMemory.error("the work needs more memory than the server may use").hint("Raise --memory.")
}

fn disk_full(cause: impl Display) -> Error {
    Kind::DiskFull.error(format!("the data folder's disk is full ({cause})")).hint("Free some space and try again.")
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::from_io(&error)
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        if let Some(cause) = Self::cause_of(&error) {
            return cause;
        }
        let root = error.find_root();
        let message = root.message();
        // DataFusion calls some mistakes in a query its own bugs, and asks for a report.
        let message = message.split("\nThis issue was likely caused by a bug").next().unwrap_or_default();
        match root {
            DataFusionError::ResourcesExhausted(_) => out_of_memory(),
            DataFusionError::ObjectStore(_) | DataFusionError::ParquetError(_) => Kind::Storage.error(message),
            DataFusionError::SQL(..) | DataFusionError::Plan(_) | DataFusionError::SchemaError(..) => {
                Kind::InvalidSql.error(message)
            }
            DataFusionError::NotImplemented(_) => Kind::InvalidSql.error(format!("not supported: {message}")),
            _ => Kind::QueryFailed.error(message),
        }
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::cause_of(&error).unwrap_or_else(|| Kind::QueryFailed.error(error))
    }
}

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        Self::cause_of(&error).unwrap_or_else(|| Kind::Storage.error(error))
    }
}

impl From<object_store::Error> for Error {
    fn from(error: object_store::Error) -> Self {
        Self::cause_of(&error).unwrap_or_else(|| Kind::Storage.error(error))
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::DiskFull) => disk_full(error),
            _ => Kind::Storage.error(format!("the catalog failed: {error}")),
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Kind::Internal.error(error)
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        if error.is_cancelled() { Kind::Stopping.error("the server is stopping") } else { Kind::Internal.error(error) }
    }
}
