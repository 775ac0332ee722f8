//! The Star Schema Benchmark (O'Neil, O'Neil and Chen, 2009): a seeded generator of its five tables,
//! and its 13 queries with varied literals. The engine knows nothing of either.

mod queries;
mod tables;

pub use queries::variants;
pub use tables::{TABLES, write_table};

/// TPC-H's nations, five to a region.
const REGIONS: [(&str, [&str; 5]); 5] = [
    ("AFRICA", ["ALGERIA", "ETHIOPIA", "KENYA", "MOROCCO", "MOZAMBIQUE"]),
    ("AMERICA", ["ARGENTINA", "BRAZIL", "CANADA", "PERU", "UNITED STATES"]),
    ("ASIA", ["CHINA", "INDIA", "INDONESIA", "JAPAN", "VIETNAM"]),
    ("EUROPE", ["FRANCE", "GERMANY", "ROMANIA", "RUSSIA", "UNITED KINGDOM"]),
    ("MIDDLE EAST", ["EGYPT", "IRAN", "IRAQ", "JORDAN", "SAUDI ARABIA"]),
];

/// Each nation has ten cities.
fn city(nation: &str, number: usize) -> String {
    format!("{nation:<9.9}{number}")
}
