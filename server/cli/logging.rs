//! Sends the log to standard error. `TESSERA_LOG` says how much.

use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::FmtSpan;

pub(crate) fn start() {
    let filter = EnvFilter::try_from_env("TESSERA_LOG").unwrap_or_else(|_| EnvFilter::new("warn,tessera=info"));
    let is_terminal = std::io::IsTerminal::is_terminal(&std::io::stderr());
    // A span is logged as it closes, with the time that it took.
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_span_events(FmtSpan::CLOSE);
    log.with_writer(std::io::stderr).with_ansi(is_terminal).init();
}
