//! The Arrow IPC streaming format.

use std::sync::Arc;

use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::ipc::writer::StreamWriter;

use super::Encoder;

pub struct ArrowEncoder {
    writer: StreamWriter<Vec<u8>>,
    schema: SchemaRef,
}

impl ArrowEncoder {
    pub fn new(names: &[String], schema: &Schema) -> Result<Self> {
        // Older readers lack the view types, and a sliced view would carry its whole buffer along.
        let field = |(name, field): (&String, &Arc<Field>)| match field.data_type() {
            DataType::Utf8View => Field::new(name, DataType::Utf8, true),
            DataType::BinaryView => Field::new(name, DataType::Binary, true),
            other => Field::new(name, other.clone(), true),
        };
        let schema = Arc::new(Schema::new(names.iter().zip(schema.fields()).map(field).collect::<Vec<_>>()));
        Ok(Self { writer: StreamWriter::try_new(Vec::new(), &schema)?, schema })
    }
}

impl Encoder for ArrowEncoder {
    fn encode(&mut self, batch: &RecordBatch) -> Result<Vec<u8>> {
        self.writer.write(&conformed(batch.columns(), &self.schema, batch.num_rows())?)?;
        Ok(std::mem::take(self.writer.get_mut()))
    }

    fn finish(&mut self) -> Result<Vec<u8>> {
        self.writer.finish()?;
        Ok(std::mem::take(self.writer.get_mut()))
    }
}
