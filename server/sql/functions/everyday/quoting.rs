//! `format` and the `quote_` functions. A value that is not text is first cast to text.

use std::borrow::Cow;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, exec_err, plan_err};
use datafusion::logical_expr::{Signature, Volatility};

use super::super::kernel::{Kernel, Returns};
use super::arguments::Parameter::Text;
use super::arguments::{is_text, takes, texts};
use super::texts::{check_value, text_column};

/// The words that PostgreSQL 15 does not allow as a bare name everywhere.
const KEYWORDS: &str = "\
    all analyse analyze and any array as asc asymmetric authorization between bigint binary bit boolean both case \
    cast char character check coalesce collate collation column concurrently constraint create cross current_catalog \
    current_date current_role current_schema current_time current_timestamp current_user dec decimal default \
    deferrable desc distinct do else end except exists extract false fetch float for foreign freeze from full grant \
    greatest group grouping having ilike in initially inner inout int integer intersect interval into is isnull join \
    lateral leading least left like limit localtime localtimestamp national natural nchar none normalize not notnull \
    null nullif numeric offset on only or order out outer overlaps overlay placing position precision primary real \
    references returning right row select session_user setof similar smallint some substring symmetric table \
    tablesample then time timestamp to trailing treat trim true union unique user using values varchar variadic \
    verbose when where window with xmlattributes xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse \
    xmlpi xmlroot xmlserialize xmltable";

pub(super) fn kernels() -> Vec<Kernel> {
    let text = || Returns::Fixed(DataType::Utf8);
    let any = || Signature::uniform(1, vec![DataType::Utf8View], Volatility::Immutable);
    vec![
        Kernel::coercing("format", format_types, text(), format),
        Kernel::new("quote_ident", takes(&[Text]), text(), |all| quote(all, |name| name.map(identifier))),
        Kernel::new("quote_literal", any(), text(), |all| quote(all, |value| value.and(Some(literal(value))))),
        Kernel::new("quote_nullable", any(), text(), |all| quote(all, |value| Some(literal(value)))),
    ]
}

fn quote(arguments: &[ArrayRef], one: fn(Option<&str>) -> Option<String>) -> Result<ArrayRef> {
    text_column(texts(arguments, 0)?.iter().map(|value| Ok(one(value))))
}

fn identifier(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        && !KEYWORDS.split(' ').any(|keyword| keyword == name);
    if is_plain { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

fn literal(value: Option<&str>) -> String {
    let Some(value) = value else { return "NULL".to_owned() };
    let prefix = if value.contains('\\') { "E" } else { "" };
    format!("{prefix}'{}'", value.replace('\'', "''").replace('\\', "\\\\"))
}

fn format_types(types: &[DataType]) -> Result<Vec<DataType>> {
    if !types.first().is_some_and(is_text) {
        return plan_err!("format needs text as its first argument");
    }
    Ok(types.iter().map(|given| if *given == DataType::Boolean { given.clone() } else { DataType::Utf8View }).collect())
}

fn format(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let templates = texts(arguments, 0)?;
    let columns = (0..arguments.len()).map(|place| texts(arguments, place)).collect::<Result<Vec<_>>>()?;
    text_column(templates.iter().enumerate().map(|(row, template)| {
        let value = |place: usize| {
            let column = columns.get(place).ok_or_else(|| exec_datafusion_err!("too few arguments for format"))?;
            let text = column.is_valid(row).then(|| column.value(row));
            // Booleans are written as `t` and `f`.
            Ok(if *arguments[place].data_type() == DataType::Boolean {
                text.and_then(|word| word.get(..1))
            } else {
                text
            })
        };
        template.map(|template| fill(template, value)).transpose()
    }))
}

/// Replaces each `%[position$][-][width]type`. `value` gives the argument at a position, counted from 1.
fn fill<'a>(template: &str, value: impl Fn(usize) -> Result<Option<&'a str>>) -> Result<String> {
    let mut filled = String::new();
    let mut rest = template;
    let mut last_position = 0;
    let mut next_value = |position: Option<usize>| {
        last_position = position.unwrap_or(last_position + 1);
        if last_position == 0 { exec_err!("format counts its arguments from 1") } else { value(last_position) }
    };
    while let Some((before, after)) = rest.split_once('%') {
        filled.push_str(before);
        rest = after;
        if skip(&mut rest, '%') {
            filled.push('%');
            continue;
        }
        let position = read_position(&mut rest);
        let mut pads_after = false;
        while skip(&mut rest, '-') {
            pads_after = true;
        }
        let width = if skip(&mut rest, '*') {
            let given = next_value(read_position(&mut rest))?.unwrap_or("0");
            let width: isize =
                given.parse().map_err(|_| exec_datafusion_err!("a width in format must be an integer"))?;
            pads_after |= width < 0;
            width.unsigned_abs()
        } else {
            read_number(&mut rest).unwrap_or(0)
        };
        let text: Cow<str> = if skip(&mut rest, 's') {
            next_value(position)?.unwrap_or_default().into()
        } else if skip(&mut rest, 'L') {
            literal(next_value(position)?).into()
        } else if skip(&mut rest, 'I') {
            identifier(next_value(position)?.ok_or_else(|| exec_datafusion_err!("%I cannot format a NULL"))?).into()
        } else {
            return exec_err!("format knows %s, %I and %L; for a percent sign, write %%");
        };
        let padding = width.saturating_sub(text.chars().count());
        check_value(padding.saturating_add(filled.len() + text.len()))?;
        let padding = " ".repeat(padding);
        filled.extend(if pads_after { [&*text, &*padding] } else { [&*padding, &*text] });
    }
    Ok(filled + rest)
}

fn skip(rest: &mut &str, expected: char) -> bool {
    rest.strip_prefix(expected).map(|after| *rest = after).is_some()
}

fn read_number(rest: &mut &str) -> Option<usize> {
    let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    *rest = after;
    (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
}

/// Reads nothing unless a dollar sign follows the number.
fn read_position(rest: &mut &str) -> Option<usize> {
    let mut ahead = *rest;
    let position = read_number(&mut ahead)?;
    *rest = ahead.strip_prefix('$')?;
    Some(position)
}
