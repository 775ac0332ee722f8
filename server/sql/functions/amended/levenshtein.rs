//! The distance of two long texts takes minutes, in which DataFusion's function cannot be stopped.

use base::lanes::checkpoint;
use datafusion::arrow::array::{AsArray, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::functions::string;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};

use super::Amended;

pub(super) fn levenshtein() -> Amended {
    Amended::new(string::levenshtein(), invoke)
}

fn invoke(_: &ScalarUDF, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    let texts = ColumnarValue::values_to_arrays(&call.args)?;
    let from = cast(&texts[0], &DataType::Utf8View)?;
    let to = cast(&texts[1], &DataType::Utf8View)?;
    let mut row = Vec::new();
    let pairs = from.as_string_view().iter().zip(to.as_string_view());
    let distances: Int64Array = pairs.map(|(from, to)| Some(distance(from?, to?, &mut row) as i64)).collect();
    let model = call.args.iter().find(|text| matches!(text, ColumnarValue::Array(_))).unwrap_or(&call.args[0]);
    super::shaped_like(model, cast(&distances, call.return_type())?)
}

/// `row` holds the distances from the part of `from` that has been read to each start of `to`.
fn distance(from: &str, to: &str, row: &mut Vec<usize>) -> usize {
    row.clear();
    row.extend(0..=to.chars().count());
    for letter in from.chars() {
        checkpoint();
        let mut diagonal = row[0];
        row[0] += 1;
        for (place, other) in to.chars().enumerate() {
            let best = (diagonal + usize::from(letter != other)).min(row[place].min(row[place + 1]) + 1);
            diagonal = std::mem::replace(&mut row[place + 1], best);
        }
    }
    row[row.len() - 1]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_library() {
        let mut dice = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let [from, to]: [String; 2] =
                [(); 2].map(|()| (0..dice.usize(..7)).map(|_| ['a', 'b', 'é'][dice.usize(..3)]).collect());
            assert_eq!(distance(&from, &to, &mut vec![9]), strsim::levenshtein(&from, &to), "{from} {to}");
        }
    }
}
