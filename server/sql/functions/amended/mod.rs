//! DataFusion's own scalar functions, with their arguments or results put right around the call.

mod array_has;
mod levenshtein;
mod regexp_flags;
mod regexp_replace;
mod rounding;
mod whole_decimals;

use std::hash::{Hash, Hasher};
use std::sync::Arc;

pub use array_has::array_has_all;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::preimage::PreimageResult;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::sort_properties::{ExprProperties, SortProperties};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

/// To be registered over DataFusion's.
pub(super) fn all() -> impl Iterator<Item = ScalarUDF> {
    let families = [array_has::all(), regexp_flags::all(), rounding::all(), whole_decimals::all()];
    families
        .into_iter()
        .flatten()
        .chain([regexp_replace::regexp_replace(), levenshtein::levenshtein()])
        .map(ScalarUDF::from)
}

type Invoke = fn(&ScalarUDF, ScalarFunctionArgs) -> Result<ColumnarValue>;

#[derive(Debug)]
struct Amended {
    original: Arc<ScalarUDF>,
    invoke: Invoke,
    /// From the original's result type.
    returns: fn(&DataType) -> DataType,
    /// Whether the optimizer may rewrite a call with these arguments as it would the original.
    may_rewrite: fn(&[Expr], &SimplifyContext) -> bool,
}

impl Amended {
    fn new(original: Arc<ScalarUDF>, invoke: Invoke) -> Self {
        Self { original, invoke, returns: DataType::clone, may_rewrite: |_, _| true }
    }
}

// Function pointers do not compare reliably, and each original is amended in one way.
impl PartialEq for Amended {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Amended {}

impl Hash for Amended {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name().hash(hasher);
    }
}

impl ScalarUDFImpl for Amended {
    fn name(&self) -> &str {
        self.original.name()
    }

    fn aliases(&self) -> &[String] {
        self.original.aliases()
    }

    fn signature(&self) -> &Signature {
        self.original.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok((self.returns)(&self.original.return_type(arguments)?))
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        let field = Arc::unwrap_or_clone(self.original.return_field_from_args(call)?);
        let data_type = (self.returns)(field.data_type());
        Ok(Arc::new(field.with_data_type(data_type)))
    }

    fn is_strict(&self) -> bool {
        self.original.inner().is_strict()
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        (self.invoke)(&self.original, call)
    }

    fn simplify(&self, arguments: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        match (self.may_rewrite)(&arguments, context) {
            true => self.original.simplify(arguments, context),
            false => Ok(ExprSimplifyResult::Original(arguments)),
        }
    }

    fn preimage(&self, arguments: &[Expr], result: &Expr, context: &SimplifyContext) -> Result<PreimageResult> {
        match (self.may_rewrite)(arguments, context) {
            true => self.original.preimage(arguments, result, context),
            false => Ok(PreimageResult::None),
        }
    }

    fn output_ordering(&self, arguments: &[ExprProperties]) -> Result<SortProperties> {
        self.original.output_ordering(arguments)
    }

    fn evaluate_bounds(&self, arguments: &[&Interval]) -> Result<Interval> {
        Interval::make_unbounded(&(self.returns)(&self.original.evaluate_bounds(arguments)?.data_type()))
    }
}

/// A constant if `model` is one.
fn shaped_like(model: &ColumnarValue, values: ArrayRef) -> Result<ColumnarValue> {
    Ok(match model {
        ColumnarValue::Scalar(_) => ColumnarValue::Scalar(ScalarValue::try_from_array(&values, 0)?),
        ColumnarValue::Array(_) => ColumnarValue::Array(values),
    })
}
