//! Turns a plain function over arrays into a DataFusion scalar function.
//!
//! ```text
//! Kernel::new("twice", Signature::exact(vec![Int64], Immutable), Returns::Fixed(Int64), twice).aliases(&["x2"]).into()
//! ```

use std::hash::{Hash, Hasher};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err, not_impl_err};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility};

const MAX_REPEATED_BYTES: usize = 512 << 20;

/// Takes the coerced arguments, all of one length, and returns an array of that length. Constants are
/// repeated to that length. A function without arguments gets one array of NULLs, which tells the length.
pub type Body = fn(&[ArrayRef]) -> Result<ArrayRef>;

/// Takes the types of a call's arguments, and returns those to cast them to, or a planning error.
pub type Coerce = fn(&[DataType]) -> Result<Vec<DataType>>;

#[derive(Debug, Clone)]
pub enum Returns {
    Fixed(DataType),
    /// From the coerced types of the arguments.
    Computed(fn(&[DataType]) -> Result<DataType>),
}

impl Returns {
    pub fn given(&self, arguments: &[DataType]) -> Result<DataType> {
        match self {
            Self::Fixed(data_type) => Ok(data_type.clone()),
            Self::Computed(compute) => compute(arguments),
        }
    }
}

#[derive(Debug)]
pub struct Kernel {
    name: &'static str,
    aliases: Vec<String>,
    signature: Signature,
    coerce: Option<Coerce>,
    returns: Returns,
    body: Body,
}

impl Kernel {
    pub fn new(name: &'static str, signature: Signature, returns: Returns, body: Body) -> Self {
        Self { name, aliases: Vec::new(), signature, coerce: None, returns, body }
    }

    /// An immutable function whose argument types no `Signature` can express.
    pub fn coercing(name: &'static str, coerce: Coerce, returns: Returns, body: Body) -> Self {
        Self { coerce: Some(coerce), ..Self::new(name, Signature::user_defined(Volatility::Immutable), returns, body) }
    }

    pub fn aliases(self, aliases: &[&str]) -> Self {
        Self { aliases: aliases.iter().map(ToString::to_string).collect(), ..self }
    }
}

// Function pointers do not compare reliably, so the name stands for the whole.
impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}

impl ScalarUDFImpl for Kernel {
    fn name(&self) -> &str {
        self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        self.coerce.map_or_else(|| not_impl_err!("{} has a fixed signature", self.name), |coerce| coerce(arguments))
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.returns.given(arguments)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let is_constant = self.signature.volatility != Volatility::Volatile
            && call.args.iter().all(|argument| matches!(argument, ColumnarValue::Scalar(_)));
        let rows = if is_constant { 1 } else { call.number_rows };
        let mut arguments = call.args;
        if arguments.is_empty() {
            arguments.push(ColumnarValue::Scalar(ScalarValue::Null));
        }
        if arguments.iter().any(|argument| repeated_bytes(argument, rows) > MAX_REPEATED_BYTES) {
            return exec_err!("a constant argument of {} is too large to repeat for each row", self.name);
        }
        let arrays = arguments.into_iter().map(|argument| argument.into_array(rows)).collect::<Result<Vec<_>>>()?;
        let result = (self.body)(&arrays)?;
        if is_constant {
            return ScalarValue::try_from_array(&result, 0).map(ColumnarValue::Scalar);
        }
        Ok(ColumnarValue::Array(result))
    }
}

fn repeated_bytes(argument: &ColumnarValue, rows: usize) -> usize {
    match argument {
        // The rows of a view share one copy of the text.
        ColumnarValue::Array(_) | ColumnarValue::Scalar(ScalarValue::Utf8View(_)) => 0,
        ColumnarValue::Scalar(constant) => {
            constant.size().saturating_sub(size_of::<ScalarValue>()).saturating_mul(rows)
        }
    }
}
