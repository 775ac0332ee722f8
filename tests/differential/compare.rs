//! Compares results without regard to the order of rows. Floats may differ in their last digits,
//! because a sum of floats depends on the order of its terms.

use serde_json::Value;

const TOLERANCE: f64 = 1e-9;

/// A decimal's digits without the zeros that only show its scale.
fn digits(cell: &Value) -> String {
    let text = cell.as_str().map_or_else(|| cell.to_string(), str::to_owned);
    if text.contains('.') && text.parse::<f64>().is_ok() {
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    } else {
        text
    }
}

fn same_cell(a: &Value, b: &Value) -> bool {
    let close = |x: f64, y: f64| (x - y).abs() <= TOLERANCE * x.abs().max(1.0);
    match (digits(a).parse(), digits(b).parse()) {
        _ if a.is_null() || b.is_null() => a == b,
        (Ok(x), Ok(y)) if (a.is_f64() || b.is_f64()) && close(x, y) => true,
        _ => digits(a) == digits(b),
    }
}

/// The rows of `a` that `b` lacks, and those of `b` that `a` lacks.
fn unmatched<'a>(a: &'a Value, b: &'a Value) -> [Vec<&'a Vec<Value>>; 2] {
    let sorted = |rows: &'a Value| {
        let mut rows: Vec<&Vec<Value>> = rows.as_array().unwrap().iter().map(|row| row.as_array().unwrap()).collect();
        rows.sort_by_cached_key(|row| row.iter().map(digits).collect::<Vec<_>>());
        rows
    };
    let (mut a, mut b) = (sorted(a), sorted(b));
    a.retain(|row| {
        let twin =
            b.iter().position(|other| row.len() == other.len() && row.iter().zip(*other).all(|(x, y)| same_cell(x, y)));
        twin.map(|place| b.remove(place)).is_none()
    });
    [a, b]
}

pub fn same_rows(a: &Value, b: &Value) -> bool {
    a == b || unmatched(a, b).iter().all(Vec::is_empty)
}

pub fn first_difference(a: &Value, b: &Value) -> String {
    let [a, b] = unmatched(a, b).map(|rows| format!("{} rows such as {}", rows.len(), serde_json::json!(rows.first())));
    format!("{a}, against {b}")
}

#[test]
fn the_comparison_tells_wrong_answers_from_rounding() {
    use serde_json::json;
    assert!(same_rows(&json!([[1, 0.3], [2, "1.50"]]), &json!([[2, "1.5"], [1, 0.30000000000000004]])));
    for wrong in [
        json!([[9007199254740993i64]]),
        json!([[null]]),
        json!([]),
        json!([[9007199254740992i64], [9007199254740992i64]]),
    ] {
        assert!(!same_rows(&json!([[9007199254740992i64]]), &wrong), "{wrong}");
    }
}
