//! Finds the rows of a file that is one JSON object: in an array that it wraps, or laid out as pandas does.

use std::io::{BufReader, Read};
use std::ops::Range;
use std::path::Path;

use base::error::Result;
use base::names::fold_case;
use indexmap::IndexMap;
use itertools::Itertools;
use serde_json::value::RawValue;
use storage::Table;

use super::objects::{Objects, Strings};
use super::{Json, Members};
use crate::ingest::container::Spool;
use crate::ingest::invalid;

const MAX_DEPTH: usize = 3;

/// An array of objects inside the file's object.
struct Wrapped {
    /// The keys that lead to it, with dots between.
    path: String,
    bytes: Range<u64>,
    line: u64,
}

/// `chosen` is the option `records`.
pub fn rows_of(
    file: Spool,
    chosen: Option<&str>,
    target: Option<&Table>,
    scratch: &Path,
    warnings: &mut Vec<String>,
) -> Result<Json> {
    let whole = Json::new(file.clone(), 0..u64::MAX, 1);
    let outline = if chosen == Some("none") { None } else { outline(&file)? };
    let unwrapped = |rows: &Wrapped| Json::new(file.clone(), rows.bytes.clone(), rows.line);
    if let Some(path) = chosen.filter(|path| *path != "none") {
        let arrays = outline.map(|(_, arrays)| arrays).unwrap_or_default();
        let missing = || {
            invalid(format!("the file is not one JSON object with an array of objects under \"{path}\""))
                .suggest(path, arrays.iter().map(|own| own.path.as_str()))
        };
        return arrays.iter().find(|own| own.path == path).map(unwrapped).ok_or_else(missing);
    }
    let Some((keys, arrays)) = outline else { return Ok(whole) };
    let is_column = |key: &String| target.is_some_and(|table| table.spelling(&fold_case(key)).is_some());

    if let Some(rows) = arrays.iter().max_by_key(|own| (own.path == "data", own.bytes.end - own.bytes.start)) {
        // An order with its lines is a row.
        let has_id = keys.iter().any(|key| key.eq_ignore_ascii_case("id") || key.ends_with("_id"));
        if keys.iter().all(is_column) || (has_id && rows.path != "data") {
            return Ok(whole);
        }
        warnings.push(format!(
            "the rows were taken from \"{}\"; the option `records` names another key, or none",
            rows.path
        ));
        return Ok(unwrapped(rows));
    }
    let mut objects = Objects::open(&whole)?;
    let Some((_, object)) = objects.next()? else { return Ok(whole) };
    let Some(frame) = serde_json::from_slice(object).ok().and_then(|Members(members)| Frame::of(&members)) else {
        return Ok(whole);
    };
    warnings.push("the object was read as a table, as pandas writes one; `records=none` loads it as one row".into());
    Ok(Json::new(Spool::write(scratch, |out| frame.write(out))?, 0..u64::MAX, 1))
}

/// The keys of the file's object, and its arrays of objects. `None` unless the file is just one object.
fn outline(file: &Spool) -> Result<Option<(Vec<String>, Vec<Wrapped>)>> {
    let (mut strings, mut line, mut string) = (Strings::default(), 1, Vec::new());
    // For each open bracket: itself, its byte, its line, and the last key inside it.
    let mut open: Vec<(u8, u64, u64, String)> = Vec::new();
    let (mut keys, mut arrays, mut has_ended, mut holds_objects) = (Vec::new(), Vec::new(), false, false);
    let mut arrays_open = 0;
    for (byte, at) in BufReader::with_capacity(1 << 18, file.open()?).bytes().zip(0..) {
        let byte = byte?;
        line += u64::from(byte == b'\n');
        let is_outlined = arrays_open == 0 && open.len() <= MAX_DEPTH;
        if !strings.is_outside(byte) {
            string.extend(Some(byte).filter(|_| is_outlined && string.len() < 1024));
            continue;
        }
        match byte {
            _ if byte.is_ascii_whitespace() => continue,
            _ if has_ended || (open.is_empty() && byte != b'{') || open.len() > 1024 => return Ok(None),
            b':' if is_outlined => {
                let key: String = serde_json::from_slice(&string).unwrap_or_default();
                keys.extend((open.len() == 1 && keys.len() < 1024).then(|| key.clone()));
                open.last_mut().into_iter().for_each(|inner| inner.3.clone_from(&key));
            }
            b'{' | b'[' => {
                holds_objects |= byte == b'{' && arrays_open == 1 && open.last().is_some_and(|own| own.0 == b'[');
                arrays_open += usize::from(byte == b'[');
                open.push((byte, at, line, String::new()));
            }
            b'}' | b']' => {
                let Some((bracket, start, line, _)) = open.pop() else { return Ok(None) };
                arrays_open -= usize::from(bracket == b'[');
                if bracket == b'[' && arrays_open == 0 && std::mem::take(&mut holds_objects) && open.len() <= MAX_DEPTH
                {
                    arrays.push(Wrapped { path: open.iter().map(|own| &own.3).join("."), bytes: start..at + 1, line });
                }
                has_ended = open.is_empty();
            }
            _ => {}
        }
        string.clear();
    }
    Ok(has_ended.then_some((keys, arrays)))
}

/// A pandas DataFrame.
struct Frame<'a> {
    columns: Vec<String>,
    rows: Vec<Vec<&'a RawValue>>,
    /// Empty unless they say more than the rows' places.
    labels: Vec<String>,
}

fn parsed<'a, T: serde::Deserialize<'a>>(value: &'a RawValue) -> Option<T> {
    serde_json::from_str(value.get()).ok()
}

fn are_places(labels: &[String]) -> bool {
    labels.iter().all(|label| label.parse::<u32>().is_ok())
}

impl<'a> Frame<'a> {
    fn of(members: &[(String, &'a RawValue)]) -> Option<Self> {
        let mut frame = Self::split(members).or_else(|| Self::nested(members))?;
        if are_places(&frame.labels) {
            frame.labels.clear();
        }
        Some(frame)
    }

    /// `{"columns": […], "index": […], "data": [[…], …]}`
    fn split(members: &[(String, &'a RawValue)]) -> Option<Self> {
        let member = |key: &str| members.iter().find(|(name, _)| name == key).map(|(_, value)| *value);
        let texts = |list: &'a RawValue| {
            let text = |value: &RawValue| parsed(value).unwrap_or_else(|| value.get().to_owned());
            Some(parsed::<Vec<&RawValue>>(list)?.into_iter().map(text).collect_vec())
        };
        let (columns, rows): (_, Vec<Vec<_>>) = (texts(member("columns")?)?, parsed(member("data")?)?);
        let labels = member("index").and_then(texts).unwrap_or_default();
        rows.iter().all(|row| row.len() == columns.len()).then_some(Self { columns, rows, labels })
    }

    /// `{"column": {"0": …}}`, which is the default, or `{"0": {"column": …}}`.
    fn nested(members: &[(String, &'a RawValue)]) -> Option<Self> {
        let inner: Vec<Members> = members.iter().map(|(_, value)| parsed(value)).collect::<Option<_>>()?;
        let keys = |members: &[(String, &RawValue)]| members.iter().map(|(key, _)| key.clone()).collect_vec();
        let (outer_keys, inner_keys) = (keys(members), keys(&inner.first()?.0));
        if inner_keys.is_empty() || inner.iter().any(|own| keys(&own.0) != inner_keys) {
            return None;
        }
        let is_of_one_type = |own: &Members| {
            own.0
                .iter()
                .map(|(_, value)| value.get())
                .filter(|text| *text != "null")
                .map(|text| text.starts_with('"'))
                .all_equal()
        };
        if are_places(&inner_keys)
            || (!are_places(&outer_keys) && members.len() > 1 && inner.iter().all(is_of_one_type))
        {
            let rows = (0..inner_keys.len()).map(|row| inner.iter().map(|own| own.0[row].1).collect()).collect();
            return Some(Self { columns: outer_keys, rows, labels: inner_keys });
        }
        let rows = inner.iter().map(|own| own.0.iter().map(|(_, value)| *value).collect()).collect();
        (are_places(&outer_keys) || members.len() > 1).then_some(Self { columns: inner_keys, rows, labels: outer_keys })
    }

    fn write(&self, out: &mut dyn std::io::Write) -> Result<()> {
        for (place, row) in self.rows.iter().enumerate() {
            let label = self.labels.get(place).map(serde_json::value::to_raw_value).transpose()?;
            let values = self.columns.iter().map(String::as_str).zip(row.iter().copied());
            let object: IndexMap<&str, &RawValue> =
                label.as_deref().map(|own| ("index", own)).into_iter().chain(values).collect();
            let members = object.iter().map(|(key, value)| format!("{}:{value}", serde_json::Value::from(*key)));
            writeln!(out, "{{{}}}", members.format(","))?;
        }
        Ok(())
    }
}
