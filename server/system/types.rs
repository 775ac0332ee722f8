//! PostgreSQL's types, and which of them stands for each of Arrow's.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use postgres_types::{Kind, Type};
use sql::Dialect;

/// In a field's metadata, the number of a type that only the catalog has.
const NUMBER: &str = "tessera.pg_type";

/// Each type that the catalog lists, with its name in SQL and its category.
pub(crate) const TYPES: [(Type, &str, &str); 26] = [
    (Type::BOOL, "boolean", "B"),
    (Type::BYTEA, "bytea", "U"),
    (Type::CHAR, "\"char\"", "Z"),
    (Type::NAME, "name", "S"),
    (Type::INT8, "bigint", "N"),
    (Type::INT2, "smallint", "N"),
    (Type::INT4, "integer", "N"),
    (Type::REGPROC, "regproc", "N"),
    (Type::TEXT, "text", "S"),
    (Type::OID, "oid", "N"),
    (Type::JSON, "json", "U"),
    (Type::FLOAT4, "real", "N"),
    (Type::FLOAT8, "double precision", "N"),
    (Type::BPCHAR, "character", "S"),
    (Type::VARCHAR, "character varying", "S"),
    (Type::DATE, "date", "D"),
    (Type::TIME, "time without time zone", "D"),
    (Type::TIMESTAMP, "timestamp without time zone", "D"),
    (Type::TIMESTAMPTZ, "timestamp with time zone", "D"),
    (Type::INTERVAL, "interval", "T"),
    (Type::NUMERIC, "numeric", "N"),
    (Type::REGCLASS, "regclass", "N"),
    (Type::REGTYPE, "regtype", "N"),
    (Type::UUID, "uuid", "U"),
    (Type::JSONB, "jsonb", "U"),
    (Type::REGNAMESPACE, "regnamespace", "N"),
];

pub fn array_of(member: &Type) -> Option<Type> {
    // The library has no way from a type to its array's. All of them have small numbers.
    static ARRAYS: std::sync::LazyLock<Vec<Type>> = std::sync::LazyLock::new(|| {
        (0..5_000).filter_map(Type::from_oid).filter(|own| own.name().starts_with('_')).collect()
    });
    ARRAYS.iter().find(|array| member_of(array) == Some(member)).cloned()
}

pub fn member_of(array: &Type) -> Option<&Type> {
    if let Kind::Array(member) = array.kind() { Some(member) } else { None }
}

/// The type that holds every value of the column. In the `tessera` dialect a list is JSON in text, as a struct is in both.
pub fn pg_type(field: &Field, dialect: Dialect) -> Type {
    let declared = field.metadata().get(NUMBER).and_then(|number| Type::from_oid(number.parse().ok()?));
    declared.unwrap_or_else(|| of_data_type(field.data_type(), dialect))
}

fn of_data_type(data_type: &DataType, dialect: Dialect) -> Type {
    use DataType::*;
    match data_type {
        Boolean => Type::BOOL,
        Int8 | UInt8 | Int16 => Type::INT2,
        UInt16 | Int32 => Type::INT4,
        UInt32 | Int64 => Type::INT8,
        UInt64 | Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => Type::NUMERIC,
        Float16 | Float32 => Type::FLOAT4,
        Float64 => Type::FLOAT8,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Type::BYTEA,
        Date32 | Date64 => Type::DATE,
        Time32(_) | Time64(_) => Type::TIME,
        Timestamp(_, None) => Type::TIMESTAMP,
        Timestamp(_, Some(_)) => Type::TIMESTAMPTZ,
        Duration(_) | Interval(_) => Type::INTERVAL,
        Dictionary(_, values) => of_data_type(values, dialect),
        List(item) | LargeList(item) | FixedSizeList(item, _)
            if dialect == Dialect::Postgres && !item.data_type().is_nested() =>
        {
            array_of(&of_data_type(item.data_type(), dialect)).unwrap_or(Type::TEXT)
        }
        _ => Type::TEXT,
    }
}

/// A column of the catalog's.
pub(crate) fn field(name: &str, own: &Type) -> FieldRef {
    fn data_type(own: &Type) -> DataType {
        match *own {
            Type::BOOL => DataType::Boolean,
            Type::INT2 => DataType::Int16,
            Type::INT4 => DataType::Int32,
            Type::INT8 => DataType::Int64,
            Type::OID => DataType::UInt32,
            Type::FLOAT4 => DataType::Float32,
            Type::FLOAT8 => DataType::Float64,
            Type::TIMESTAMPTZ => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            _ => member_of(own).map_or(DataType::Utf8, |member| DataType::new_list(data_type(member), true)),
        }
    }
    let field = Field::new(name, data_type(own), true);
    let needs_number =
        matches!(*own, Type::OID | Type::CHAR) || (member_of(own).is_some() && field.data_type().is_list());
    let own = if member_of(own).is_some_and(|member| *member != Type::OID) {
        &pg_type(&field, Dialect::Postgres)
    } else {
        own
    };
    Arc::new(
        field.with_metadata(needs_number.then(|| (NUMBER.to_owned(), own.oid().to_string())).into_iter().collect()),
    )
}

/// The bytes of each value, or -1 where they vary.
pub fn type_size(own: &Type) -> i16 {
    match *own {
        Type::BOOL | Type::CHAR => 1,
        Type::INT2 => 2,
        Type::INT4 | Type::FLOAT4 | Type::DATE | Type::OID => 4,
        Type::INT8 | Type::FLOAT8 | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ => 8,
        Type::INTERVAL | Type::UUID => 16,
        _ => -1,
    }
}

/// A decimal's digits and scale, as PostgreSQL packs them.
pub fn type_modifier(data_type: &DataType) -> i32 {
    match data_type {
        DataType::Decimal128(digits, scale @ 0..) => (i32::from(*digits) << 16 | i32::from(*scale)) + 4,
        _ => -1,
    }
}

pub(crate) fn sql_name(own: &Type) -> Option<String> {
    match member_of(own) {
        Some(member) => Some(sql_name(member)? + "[]"),
        None => TYPES.iter().find(|(known, ..)| known == own).map(|(_, name, _)| (*name).to_owned()),
    }
}

/// From any of its names in SQL, with or without digits.
pub fn named(name: &str) -> Option<Type> {
    let name = name.trim().to_lowercase();
    if let Some(member) = name.strip_suffix("[]") {
        return array_of(&named(member)?);
    }
    let (before, digits) = name.split_once('(').unwrap_or((&name, ""));
    let name = format!("{before}{}", digits.split_once(')').map_or("", |(_, after)| after));
    let name = match name.trim_start_matches("pg_catalog.") {
        "int" => "int4",
        "decimal" => "numeric",
        "float" => "float8",
        "char" => "bpchar",
        other => other,
    };
    let found = TYPES.iter().find(|(own, sql, _)| own.name() == name || *sql == name).map(|(own, ..)| own.clone());
    found.or_else(|| array_of(&named(name.strip_prefix('_')?)?))
}
