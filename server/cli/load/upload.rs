//! Sends the files of one table to the server, as one multipart body.

use std::collections::HashMap;
use std::io::{self, Cursor, Read};

use base::error::{Error, Kind, Result};
use http::loading::{FilesReply, LoadParams, LoadReply};
use indicatif::ProgressBar;
use serde_json::Value;
use ureq::SendBody;
use ureq::http::Method;

use super::Load;
use super::sources::{File, unreadable};
use crate::client::{encoded, read};
use crate::display;

impl Load {
    /// The size of each file that the table has had, by its location.
    pub(super) fn loaded_files(&self, table: &str) -> Result<HashMap<String, u64>> {
        // A server that cannot be reached is not found either.
        self.client.get::<Value>("/access")?;
        match self.client.get::<FilesReply>(&format!("/tables/{}/files", encoded(table))) {
            Err(error) if error.kind == Kind::NotFound => Ok(HashMap::new()),
            reply => Ok(reply?.files.into_iter().map(|file| (file.location, file.bytes)).collect()),
        }
    }

    pub(super) fn upload(&self, table: &str, files: &[File], params: LoadParams) -> Result<LoadReply> {
        let needs_whole_files = params.once;
        let params = [serde_json::to_value(params)?, serde_json::to_value(&self.options)?];
        let pair = |(name, value): (&String, &Value)| match value {
            Value::Null => None,
            Value::String(text) => Some(format!("{name}={}", encoded(text))),
            other => Some(format!("{name}={other}")),
        };
        let query: Vec<String> = params.iter().filter_map(Value::as_object).flatten().filter_map(pair).collect();
        let bytes = files.iter().filter_map(|file| file.state).map(|(bytes, _)| bytes).sum();
        let mut form = Form {
            bar: display::progress_bar(bytes, "{bytes}/{total_bytes}"),
            boundary: uuid::Uuid::new_v4().simple().to_string(),
            table,
            files,
            begun: 0,
            between: Cursor::default(),
            content: None,
            needs_whole_files,
            fault: None,
        };
        let content_type = format!("multipart/form-data; boundary={}", form.boundary);
        let path = format!("/tables/{}/rows?{}", encoded(table), query.join("&"));
        let response = self.client.send(Method::POST, &path, &content_type, SendBody::from_reader(&mut form));
        form.fault.map_or(Ok(()), Err)?;
        read(response?)
    }
}

/// Opens each file only when its turn comes.
struct Form<'a> {
    table: &'a str,
    files: &'a [File],
    boundary: String,
    bar: ProgressBar,
    /// How many files have been opened.
    begun: usize,
    /// What is yet to be sent before the next content.
    between: Cursor<String>,
    /// The open file, and how much of it has been read.
    content: Option<(Box<dyn Read>, u64)>,
    /// Whether a file whose size is not as it was listed ends the upload.
    needs_whole_files: bool,
    /// The body then breaks off, so the server stores nothing.
    fault: Option<Error>,
}

impl Form<'_> {
    fn fill(&mut self, buffer: &mut [u8]) -> Result<usize> {
        loop {
            let count = self.between.read(buffer)?;
            if count > 0 || self.begun > self.files.len() {
                return Ok(count);
            }
            if let Some((content, so_far)) = &mut self.content {
                let file = &self.files[self.begun - 1];
                let count = content.read(buffer).map_err(|error| unreadable(&file.name, error))?;
                *so_far += count as u64;
                self.bar.inc(count as u64);
                if count > 0 {
                    return Ok(count);
                }
                if self.needs_whole_files && file.state.is_some_and(|(bytes, _)| bytes != *so_far) {
                    return Err(unreadable(&file.name, "it changed while it was read"));
                }
            }
            self.begin_next()?;
        }
    }

    fn begin_next(&mut self) -> Result<()> {
        let boundary = format!("{}--{}", if self.begun == 0 { "" } else { "\r\n" }, self.boundary);
        self.begun += 1;
        let Some(file) = self.files.get(self.begun - 1) else {
            self.bar.set_message(format!("storing {}", self.table));
            (self.between, self.content) = (Cursor::new(format!("{boundary}--\r\n")), None);
            return Ok(());
        };
        self.bar.set_message(display::printable(&format!("{} of {}: {}", self.begun, self.files.len(), file.name)));
        let (content, bytes) = file.open()?;
        self.bar.inc_length(bytes.unwrap_or(0));
        let escaped = |letter: char| match letter {
            '"' | '\\' | '\0'..' ' | '\u{7f}' => encoded(&letter.to_string()),
            _ => letter.to_string(),
        };
        let (name, location) = (file.name.chars().map(escaped).collect::<String>(), encoded(&file.location));
        let disposition = format!("Content-Disposition: form-data; name=\"file\"; filename=\"{name}\"");
        self.between = Cursor::new(format!("{boundary}\r\n{disposition}\r\nContent-Location: {location}\r\n\r\n"));
        self.content = Some((content, 0));
        Ok(())
    }
}

impl Read for Form<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill(buffer).map_err(|error| io::Error::other(self.fault.insert(error).clone()))
    }
}
