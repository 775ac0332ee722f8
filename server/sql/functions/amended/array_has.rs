//! A NULL item matches nothing, and a NULL array gives NULL.
//!
//! The simplifier turns `array_has` into IN, which a NULL item makes NULL (apache/datafusion#24246). `array_has_any`
//! and `array_has_all` can miss that an array is NULL (apache/datafusion#24985), and the first pairs up NULL items.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{filter, is_not_null};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_nested::array_has::{array_has_all_udf, array_has_any_udf, array_has_udf};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF};

use super::{Amended, shaped_like};

pub(super) fn all() -> Vec<Amended> {
    let has = Amended { may_rewrite: has_no_nulls, ..Amended::new(array_has_udf(), ScalarUDF::invoke_with_args) };
    vec![has, Amended::new(array_has_any_udf(), overlaps), Amended::new(array_has_all_udf(), strictly)]
}

pub fn array_has_all() -> ScalarUDF {
    Amended::new(array_has_all_udf(), strictly).into()
}

fn has_no_nulls(arguments: &[Expr], _: &SimplifyContext) -> bool {
    let array = arguments.first().and_then(Expr::as_literal);
    matches!(array, Some(ScalarValue::List(list)) if list.values().logical_null_count() == 0)
}

fn strictly(original: &ScalarUDF, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    let mut nulls = None;
    let rows = call.number_rows;
    for argument in &call.args {
        match argument {
            ColumnarValue::Scalar(array) if array.is_null() => return Ok(ScalarValue::Boolean(None).into()),
            ColumnarValue::Scalar(_) => {}
            ColumnarValue::Array(arrays) => nulls = NullBuffer::union(nulls.as_ref(), arrays.logical_nulls().as_ref()),
        }
    }
    let result = original.invoke_with_args(call)?;
    if nulls.is_none() {
        return Ok(result);
    }
    let truths = result.into_array(rows)?;
    let nulls = NullBuffer::union(nulls.as_ref(), truths.nulls());
    Ok(ColumnarValue::Array(Arc::new(BooleanArray::new(truths.as_boolean().values().clone(), nulls))))
}

fn overlaps(original: &ScalarUDF, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    if let Some(last) = call.args.last_mut()
        && let Some(lists) = last.to_array(1)?.as_list_opt::<i32>()
        && lists.values().logical_null_count() > 0
    {
        *last = shaped_like(last, without_null_items(lists)?)?;
    }
    strictly(original, call)
}

fn without_null_items(lists: &ListArray) -> Result<ArrayRef> {
    let (field, offsets, items, nulls) = lists.clone().into_parts();
    let is_present = is_not_null(&items)?;
    let mut before = vec![0];
    before.extend(is_present.values().iter().scan(0, |count, is_present| {
        *count += i32::from(is_present);
        Some(*count)
    }));
    let offsets = OffsetBuffer::new(offsets.iter().map(|&offset| before[offset as usize]).collect());
    Ok(Arc::new(ListArray::try_new(field, offsets, filter(&items, &is_present)?, nulls)?))
}
