#![cfg(test)]

mod baskets;
mod classifiers;
