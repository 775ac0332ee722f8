//! Extracts and splits text by regular expressions, in the syntax of the `regex` crate.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayBuilder, ArrayRef, ListBuilder, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use regex::{Regex, RegexBuilder};

use super::super::kernel::{Kernel, Returns};
use super::arguments::Parameter::{Integer, Text};
use super::arguments::{integers_or, strictly, takes, takes_at_least, texts, texts_or};
use super::texts::{check_batch, text_column};

/// The crate bounds the compiled form, but not the syntax tree, which is far larger than the text.
const MAX_PATTERN_BYTES: usize = 32 << 10;
/// A search keeps the place of every group for every state.
const MAX_GROUPS: usize = 50;

pub(super) fn kernels() -> Vec<Kernel> {
    let text = || Returns::Fixed(DataType::Utf8);
    let list = Returns::Fixed(DataType::new_list(DataType::Utf8, true));
    vec![
        Kernel::new("substring_matching", takes(&[Text, Text]), text(), substring_matching),
        Kernel::new("regexp_substr", takes_at_least(2, &[Text, Text, Integer, Integer, Text, Integer]), text(), substr),
        Kernel::new("regexp_extract", takes_at_least(2, &[Text, Text, Integer, Text]), text(), extract),
        Kernel::new("regexp_split_to_array", takes_at_least(2, &[Text, Text, Text]), list, split),
    ]
}

/// Remembers the last expression, since it is nearly always the same in every row.
struct Compiler<'a> {
    /// The flags that hold unless the call says otherwise.
    defaults: &'static str,
    last: Option<(&'a str, &'a str, Regex)>,
}

impl<'a> Compiler<'a> {
    const POSTGRES: Self = Self { defaults: "s", last: None };
    const DUCKDB: Self = Self { defaults: "p", last: None };

    fn compile(&mut self, pattern: &'a str, flags: &'a str) -> Result<&Regex> {
        self.last.take_if(|last| (last.0, last.1) != (pattern, flags));
        let (.., regex) = match &mut self.last {
            Some(last) => last,
            none => none.insert((pattern, flags, build(pattern, self.defaults, flags)?)),
        };
        Ok(regex)
    }
}

fn build(pattern: &str, defaults: &str, flags: &str) -> Result<Regex> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return exec_err!("a regular expression may be at most 32 KiB long");
    }
    let mut builder = RegexBuilder::new(&if flags.contains('q') { regex::escape(pattern) } else { pattern.to_owned() });
    for flag in defaults.chars().chain(flags.chars()) {
        match flag {
            'i' | 'c' => builder.case_insensitive(flag == 'i'),
            'x' | 't' => builder.ignore_whitespace(flag == 'x'),
            's' | 'w' => builder.dot_matches_new_line(true).multi_line(flag == 'w'),
            'p' | 'n' | 'm' => builder.dot_matches_new_line(false).multi_line(flag != 'p'),
            'q' => continue,
            _ => return exec_err!("'{flag}' is not a flag that this function's regular expression can have"),
        };
    }
    let regex = builder.build().map_err(|error| exec_datafusion_err!("invalid regular expression: {error}"))?;
    if regex.captures_len() > MAX_GROUPS + 1 {
        return exec_err!("a regular expression may capture at most {MAX_GROUPS} groups; write the others as (?:…)");
    }
    Ok(regex)
}

/// The first group of the first match, or all of the match if there are no groups.
fn substring_matching(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let subjects = texts(arguments, 0)?;
    let patterns = texts(arguments, 1)?;
    let mut compiler = Compiler::POSTGRES;
    text_column(strictly(arguments, |row| {
        let regex = compiler.compile(patterns.value(row), "")?;
        Ok(group_at(regex, subjects.value(row), 0, usize::from(regex.captures_len() > 1)))
    }))
}

/// `regexp_substr(text, regex [, start [, occurrence [, flags [, group]]]])`
fn substr(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let subjects = texts(arguments, 0)?;
    let patterns = texts(arguments, 1)?;
    let starts = integers_or(arguments, 2, 1)?;
    let occurrences = integers_or(arguments, 3, 1)?;
    let flags = texts_or(arguments, 4, "")?;
    let groups = integers_or(arguments, 5, 0)?;
    let mut compiler = Compiler::POSTGRES;
    text_column(strictly(arguments, |row| {
        let skipped_characters = excess(starts.value(row), 1, "start")?;
        let skipped_matches = excess(occurrences.value(row), 1, "occurrence")?;
        let group = excess(groups.value(row), 0, "group")?;
        let regex = compiler.compile(patterns.value(row), flags.value(row))?;
        // Without groups, the whole match counts as the first.
        let group = if group == 1 && regex.captures_len() == 1 { 0 } else { group };
        let subject = subjects.value(row);
        let start = subject.char_indices().map(|(at, _)| at).chain([subject.len()]).nth(skipped_characters);
        let start =
            start.and_then(|start| (0..skipped_matches).try_fold(start, |at, _| past_match(regex, subject, at)));
        Ok(start.and_then(|start| group_at(regex, subject, start, group)))
    }))
}

/// `regexp_extract(text, regex [, group [, flags]])` gives empty text where nothing matches.
fn extract(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let subjects = texts(arguments, 0)?;
    let patterns = texts(arguments, 1)?;
    let groups = integers_or(arguments, 2, 0)?;
    let flags = texts_or(arguments, 3, "")?;
    let mut compiler = Compiler::DUCKDB;
    text_column(strictly(arguments, |row| {
        let regex = compiler.compile(patterns.value(row), flags.value(row))?;
        Ok(group_at(regex, subjects.value(row), 0, excess(groups.value(row), 0, "group")?).or(Some("")))
    }))
}

fn split(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let subjects = texts(arguments, 0)?;
    let patterns = texts(arguments, 1)?;
    let flags = texts_or(arguments, 2, "")?;
    let mut compiler = Compiler::POSTGRES;
    let mut lists = ListBuilder::new(StringBuilder::new());
    for row in strictly(arguments, |row| Ok(Some(row))) {
        let Some(row) = row? else {
            lists.append_null();
            continue;
        };
        let subject = subjects.value(row);
        let pieces = lists.values();
        check_batch(pieces.values_slice().len() + pieces.len() * size_of::<i32>() + subject.len())?;
        let mut start = 0;
        for separator in compiler.compile(patterns.value(row), flags.value(row))?.find_iter(subject) {
            // An empty match separates nothing at either end, or right after another match.
            if separator.start() < subject.len() && separator.end() > start {
                pieces.append_value(&subject[start..separator.start()]);
                start = separator.end();
            }
        }
        pieces.append_value(&subject[start..]);
        lists.append(true);
    }
    Ok(Arc::new(lists.finish()))
}

/// How far `value` is above the least that it may be.
fn excess(value: i64, least: i64, parameter: &str) -> Result<usize> {
    usize::try_from(value.saturating_sub(least))
        .map_err(|_| exec_datafusion_err!("the {parameter} must be at least {least}, but it is {value}"))
}

/// Where to look for the match after the next one.
fn past_match(regex: &Regex, subject: &str, start: usize) -> Option<usize> {
    let found = regex.find_at(subject, start)?;
    let step = if found.is_empty() { subject[found.end()..].chars().next()?.len_utf8() } else { 0 };
    Some(found.end() + step)
}

fn group_at<'a>(regex: &Regex, subject: &'a str, start: usize, group: usize) -> Option<&'a str> {
    let found = match group {
        0 => regex.find_at(subject, start),
        _ if group < regex.captures_len() => regex.captures_at(subject, start)?.get(group),
        _ => None,
    };
    found.map(|found| found.as_str())
}
