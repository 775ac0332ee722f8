//! Reads the values of flags.

use bytesize::ByteSize;
use storage::Remote;

const SMALLEST_MEMORY: u64 = 32_000_000;

pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    text.parse::<ByteSize>().map(|size| size.as_u64()).map_err(|_| "write a size such as 512MB or 2GB".to_owned())
}

pub(crate) fn parse_address(text: &str) -> Result<String, String> {
    let has_port = text.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    if has_port { Ok(text.to_owned()) } else { Err("write a host and a port, such as 127.0.0.1:7878".to_owned()) }
}

pub(crate) fn parse_store(text: &str) -> Result<String, String> {
    Remote::parse(text).map(|_| text.to_owned()).map_err(|error| error.message)
}

pub(crate) fn parse_memory(text: &str) -> Result<u64, String> {
    Some(parse_size(text)?)
        .filter(|bytes| *bytes >= SMALLEST_MEMORY)
        .ok_or_else(|| "the server needs at least 32MB".to_owned())
}

pub(crate) fn parse_scheduler_url(text: &str) -> Result<url::Url, String> {
    let is_whole = |url: &url::Url| url.scheme() == "http" && url.has_host();
    text.parse().ok().filter(is_whole).ok_or_else(|| "write a scheduler as http://HOST:PORT".to_owned())
}
