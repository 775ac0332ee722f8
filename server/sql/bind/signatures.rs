//! Says in plain words why a function cannot take its arguments.
//!
//! No list of signatures is kept. The function is asked about other types, in one place at a time.

use base::error::{Error, Result};
use base::types::type_name;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;

use super::invalid;
use super::typing::{INTERVAL, TIMESTAMP, Typed, parameter};

const MOST_ARGUMENTS_TRIED: usize = 7;
const LONGEST_QUOTE: usize = 60;

/// A call over these arguments, or an error that names the one that does not fit.
pub(super) fn checked(
    name: &str,
    mut arguments: Vec<Typed>,
    nodes: &[Option<&ast::Expr>],
    build: impl Fn(Vec<Expr>) -> Expr,
) -> Result<Typed> {
    type_parameters(&mut arguments, &build);
    match Typed::type_over(&arguments, &build) {
        Ok(data_type) => {
            Ok(Typed::new(build(arguments.into_iter().map(|argument| argument.expr).collect()), data_type))
        }
        Err(cause) => {
            let takes = |arguments: &[Typed]| Typed::type_over(arguments, &build).is_ok();
            Err(explain(name, &arguments, nodes, takes, cause))
        }
    }
}

/// Parameters without a value are text, unless the function takes only numbers in their places.
fn type_parameters(arguments: &mut [Typed], build: &impl Fn(Vec<Expr>) -> Expr) {
    const MOST_TRIED: usize = 3;
    let places = arguments.iter().positions(Typed::is_untyped_parameter).collect_vec();
    if !(1..=MOST_TRIED).contains(&places.len()) {
        return;
    }
    let with = |types: Vec<DataType>| {
        let mut tried = arguments.to_vec();
        places.iter().zip(&types).for_each(|(place, own)| tried[*place].expect(own));
        Typed::type_over(&tried, build).is_ok().then_some(tried)
    };
    let choices = places.iter().map(|_| [DataType::Utf8View, DataType::Int32, DataType::Float64]);
    if let Some(typed) = choices.multi_cartesian_product().find_map(with) {
        arguments.clone_from_slice(&typed);
    }
}

/// Each kind of value in words, with a type that stands for it.
fn kinds() -> [(&'static str, DataType); 8] {
    [
        ("a number", DataType::Float64),
        ("an integer", DataType::Int64),
        ("a timestamp", TIMESTAMP),
        ("a date", DataType::Date32),
        ("a boolean", DataType::Boolean),
        ("an interval", INTERVAL),
        ("text", DataType::Utf8View),
        ("an array", DataType::new_list(DataType::Int64, true)),
    ]
}

fn any_value(data_type: DataType) -> Typed {
    Typed::new(parameter("", Some(&data_type)), data_type)
}

fn explain(
    name: &str,
    arguments: &[Typed],
    nodes: &[Option<&ast::Expr>],
    takes: impl Fn(&[Typed]) -> bool,
    cause: Error,
) -> Error {
    let written = |place: usize| {
        let text = nodes.get(place).copied().flatten().map(ToString::to_string);
        text.filter(|text| text.len() <= LONGEST_QUOTE).unwrap_or_else(|| format!("argument {}", place + 1))
    };
    // The last place comes first, because the first argument tends to decide what the others must be.
    for (place, argument) in arguments.iter().enumerate().take(MOST_ARGUMENTS_TRIED).rev() {
        let fits = |(_, data_type): &(&str, DataType)| {
            let mut tried = arguments.to_vec();
            tried[place] = any_value(data_type.clone());
            takes(&tried)
        };
        let fitting = kinds().into_iter().filter(fits).collect_vec();
        // Much converts to and from text. Text is what is meant if it alone fits, or if everything does.
        let is_text = |(_, data_type): &&(&str, DataType)| data_type.is_string();
        let wanted = fitting.iter().find(is_text).filter(|_| fitting.len() > 5).or(fitting.first());
        let is_other_kind = |(_, wanted): &(&str, DataType)| !(wanted.is_nested() && argument.data_type.is_nested());
        if let Some((kind, data_type)) = wanted.cloned().filter(is_other_kind) {
            let what = written(place);
            let actual = type_name(&argument.clone().surfaced().data_type);
            let error = invalid(format!("{name} needs {kind}, but {what} is {actual}"));
            return match data_type {
                DataType::List(_) => error.hint("Write an array in brackets, as in [1, 2]."),
                _ if !argument.data_type.is_string()
                    && !data_type.is_string()
                    && argument.data_type.is_temporal() != data_type.is_temporal()
                    || argument.data_type.is_nested() =>
                {
                    error.hint(format!("Pass {kind} in its place."))
                }
                _ => {
                    let operand = if what.starts_with("argument ") { "…" } else { &what };
                    error.hint(format!("Convert it: CAST({operand} AS {}).", type_name(&data_type)))
                }
            };
        }
    }
    // An error that is not about types, such as an unknown unit, says enough.
    let is_about_types =
        ["signature", "argument", "coerc", "No function"].iter().any(|word| cause.message.contains(word));
    if !is_about_types {
        return cause;
    }
    let takes_so_many = |count: &usize| {
        let padded =
            |filler: Typed| arguments.iter().cloned().chain(std::iter::repeat(filler)).take(*count).collect_vec();
        let fillers = || {
            kinds().into_iter().map(|(_, data_type)| any_value(data_type)).chain([Typed::literal(ScalarValue::Null)])
        };
        fillers().any(|filler| takes(&vec![filler.clone(); *count]) || takes(&padded(filler)))
    };
    let counts = (1..=MOST_ARGUMENTS_TRIED).filter(takes_so_many).collect_vec();
    if let (Some(least), Some(most), false) = (counts.first(), counts.last(), counts.contains(&arguments.len())) {
        let wanted = match (*least, *most) {
            (1, 1) => "1 argument".to_owned(),
            (least, MOST_ARGUMENTS_TRIED) => format!("{least} or more arguments"),
            _ => format!("{} arguments", counts.iter().join(" or ")),
        };
        if arguments.len() <= MOST_ARGUMENTS_TRIED || *most < MOST_ARGUMENTS_TRIED {
            return invalid(format!("{name} takes {wanted}, but got {}", arguments.len()))
                .hint("Check the commas and parentheses.");
        }
    }
    let types = arguments.iter().map(|argument| type_name(&argument.data_type)).join(", ");
    let uniform =
        kinds().into_iter().find(|(_, data_type)| takes(&vec![any_value(data_type.clone()); arguments.len()]));
    invalid(format!("{name} cannot take ({types})")).hint(match uniform {
        Some((kind, _)) => format!("Give it {kind} in each place."),
        None => "Convert the arguments with CAST.".to_owned(),
    })
}
