//! Tests through the real binary. They are one crate, because each one links DataFusion again.
#![cfg(test)]

mod api;
mod boards;
mod building;
mod cli;
mod connections;
mod dashboard;
mod differential;
mod durability;
mod explain;
mod guards;
mod kept_plans;
mod live;
mod loading;
mod memory;
mod mining;
mod recovery;
mod relationships;
mod scripts;
mod selection;
mod stopping;
mod support;
mod tokens;
mod top_view;
mod tuning;
mod untidy_files;
