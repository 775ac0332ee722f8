//! Reads JSON objects as rows: one after another, or in one array. A nested value stays JSON text.

mod objects;
mod shapes;

use std::ops::Range;

use base::error::{Kind, Result};
use indexmap::IndexSet;
use objects::{INFINITY, Objects};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
pub(super) use shapes::rows_of;

use super::cells::{Block, Span, Tally, in_waves};
use super::columns::MAX_COLUMNS;
use super::container::{Spool, head};
use super::invalid;
use super::profile::{Profile, Source, merge_all};

const BLOCK_BYTES: usize = 512 << 10;
const BLOCK_CELLS: usize = 1 << 18;

pub(super) fn starts(file: &Spool) -> Result<bool> {
    let start: Vec<u8> =
        head(&mut file.open()?, 4096)?.into_iter().filter(|byte| !byte.is_ascii_whitespace()).collect();
    Ok(matches!(start[..], [b'{', b'"' | b'}', ..] | [b'[', b'{' | b']', ..]))
}

pub(super) struct Json {
    file: Spool,
    /// Where the rows are.
    bytes: Range<u64>,
    first_line: u64,
    names: IndexSet<String>,
}

impl Json {
    fn new(file: Spool, bytes: Range<u64>, first_line: u64) -> Self {
        Self { file, bytes, first_line, names: IndexSet::new() }
    }

    pub fn names(&self) -> Vec<String> {
        self.names.iter().cloned().collect()
    }

    fn blocks(&self) -> Result<Blocks> {
        Ok(Blocks { objects: Objects::open(self)?, names: self.names.clone(), has_failed: false })
    }

    /// Reads the whole file, which also finds its keys.
    pub fn survey(&mut self, source: Source, warnings: &mut Vec<String>) -> Result<Vec<Profile>> {
        let (mut blocks, mut profiles) = (self.blocks()?, Vec::new());
        for wave in in_waves(&mut blocks, |block| Ok(Profile::of_block(&block, source))) {
            wave?.into_iter().for_each(|own| merge_all(&mut profiles, own));
        }
        let nans: Tally = blocks.objects.nans;
        warnings.extend(nans.lines().map(|lines| format!("{lines}: NaN, which JSON does not have, was read as NULL")));
        self.names = blocks.names;
        profiles.resize_with(self.names.len(), Profile::default);
        Ok(profiles)
    }

    pub fn map_blocks<T: Send, F: Fn(Block) -> Result<T> + Sync>(
        &self,
        work: F,
    ) -> Result<impl Iterator<Item = Result<Vec<T>>> + use<T, F>> {
        Ok(in_waves(self.blocks()?, work))
    }
}

struct Blocks {
    objects: Objects,
    names: IndexSet<String>,
    has_failed: bool,
}

impl Iterator for Blocks {
    type Item = Result<Block>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut block = Block::default();
        while !self.has_failed
            && block.text.len() < BLOCK_BYTES
            && block.lines.len() * self.names.len().max(1) < BLOCK_CELLS
        {
            match self.add_row(&mut block) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => {
                    self.has_failed = true;
                    return Some(Err(error));
                }
            }
        }
        (!block.lines.is_empty()).then_some(Ok(block))
    }
}

impl Blocks {
    /// False at the end.
    fn add_row(&mut self, block: &mut Block) -> Result<bool> {
        let Some((line, object)) = self.objects.next()? else { return Ok(false) };
        let broken = |error: serde_json::Error| {
            let cause = error.to_string();
            let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
            invalid(format!("line {} is not valid JSON: {cause}", line + error.line().max(1) as u64 - 1))
        };
        let row = block.lines.len();
        for (name, value) in serde_json::from_slice::<Members>(object).map_err(broken)?.0 {
            let (column, _) = self.names.insert_full(name);
            if column >= MAX_COLUMNS {
                return Err(
                    Kind::TooLarge.error(format!("by line {line} the file has more than {MAX_COLUMNS} different keys"))
                );
            }
            let (start, value) = (block.text.len(), value.get());
            match value.as_bytes()[0] {
                b'n' => {}
                b'"' => block.text += &serde_json::from_str::<String>(value).map_err(broken)?,
                _ if value.ends_with(INFINITY) => block.text += &value.replace(INFINITY, "Infinity"),
                _ => block.text += value,
            }
            block.columns.resize_with(block.columns.len().max(column + 1), Vec::new);
            block.columns[column].resize(row, Span::default());
            block.columns[column].push(Span::new(start, block.text.len(), value.starts_with(['"', '{', '['])));
        }
        block.lines.push(line);
        Ok(true)
    }
}

/// An object's members in order, with their values unparsed so that numbers keep their digits.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some(member) = members.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
