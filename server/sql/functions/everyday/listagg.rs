//! `listagg` and `group_concat`: DataFusion's `string_agg`, with a comma unless a separator is given.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, new_null_array};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions_aggregate::string_agg::StringAgg;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility};
use datafusion::physical_expr::expressions::lit;

use super::arguments::{is_text, row_count};

pub(super) fn listagg() -> AggregateUDF {
    let signature = Signature::user_defined(Volatility::Immutable);
    ListAgg { inner: StringAgg::new(), aliases: ["group_concat".to_owned()], signature }.into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ListAgg {
    inner: StringAgg,
    aliases: [String; 1],
    signature: Signature,
}

impl AggregateUDFImpl for ListAgg {
    fn name(&self) -> &str {
        "listagg"
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        // Text is not cast, because with DISTINCT it must stay the same expression as the ORDER BY.
        let text = |given: &DataType| if given.is_string() { given.clone() } else { DataType::Utf8 };
        match arguments {
            [values] => Ok(vec![text(values)]),
            [values, separator] if is_text(separator) => Ok(vec![text(values), text(separator)]),
            _ => plan_err!("listagg needs a value, and may have text to separate the values"),
        }
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.inner.return_type(arguments)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.inner.state_fields(call)
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let ([values], [field]) = (call.exprs, call.expr_fields) else { return self.inner.accumulator(call) };
        let exprs = &[values.clone(), lit(",")];
        let expr_fields = &[field.clone(), Arc::new(Field::new("separator", DataType::Utf8, false))];
        Ok(Box::new(WithoutSeparator(self.inner.accumulator(AccumulatorArgs { exprs, expr_fields, ..call })?)))
    }
}

/// Fills the place of the separator's column, which `string_agg` skips to find those of its ORDER BY.
#[derive(Debug)]
struct WithoutSeparator(Box<dyn Accumulator>);

impl Accumulator for WithoutSeparator {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let mut filled = arguments.to_vec();
        filled.insert(arguments.len().min(1), new_null_array(&DataType::Null, row_count(arguments)));
        self.0.update_batch(&filled)
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(partial)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.state()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.0.evaluate()
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}
