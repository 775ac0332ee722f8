//! Arithmetic on integers and decimals that fails on overflow, instead of wrapping or dropping digits.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, Datum};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{
    ColumnarValue, Expr, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr_common::datum::apply;

/// `op` is `+`, `-` or `*`, and the arguments are coerced. With one argument, it negates.
pub fn checked(op: Operator) -> ScalarUDF {
    Checked { op, name: format!("checked{op}"), signature: Signature::variadic_any(Volatility::Immutable) }.into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    op: Operator,
    name: String,
    signature: Signature,
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        &self.name
    }

    /// The operator's own name, by which the rest of the plan refers to the result.
    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        Ok(match args {
            [left, right] => format!("{} {} {}", left.schema_name(), self.op, right.schema_name()),
            _ => format!("(- {})", args[0].schema_name()),
        })
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        match arguments {
            [left, right] => BinaryTypeCoercer::new(left, &self.op, right).get_result_type(),
            _ => Ok(arguments[0].clone()),
        }
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let nullable = args.arg_fields.iter().any(|field| field.is_nullable());
        let types: Vec<DataType> = args.arg_fields.iter().map(|field| field.data_type().clone()).collect();
        Ok(Arc::new(Field::new(self.name(), self.return_type(&types)?, nullable)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let kernel = match self.op {
            Operator::Plus => numeric::add,
            Operator::Minus => numeric::sub,
            _ => numeric::mul,
        };
        let within_precision = |left: &dyn Datum, right: &dyn Datum| {
            let result = kernel(left, right)?;
            if let Some(decimals) = result.as_primitive_opt::<Decimal128Type>() {
                decimals.validate_decimal_precision(decimals.precision())?;
            }
            Ok(result)
        };
        match &args.args[..] {
            [left, right] => apply(left, right, within_precision),
            only => apply(&ColumnarValue::Scalar(ScalarValue::new_zero(&only[0].data_type())?), &only[0], kernel),
        }
    }
}
