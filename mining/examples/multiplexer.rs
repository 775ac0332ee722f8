//! The 11-bit multiplexer, learnt by the hierarchical classifier system and by flat ones.

use std::time::Instant;

use mining::key::{Scale, of_integer};
use mining::rules::{System, first_match, learn};
use mining::{Block, Examples};

const SEEDS: u64 = 20;
const INPUTS: usize = 2_048;

fn main() -> mining::Result<()> {
    // The three lowest bits are the address of the bit that is the answer.
    let answer = |input: usize| input >> (3 + input % 8) & 1;
    let column = |value: &dyn Fn(usize) -> usize| (0..INPUTS).map(|input| of_integer(value(input) as i64)).collect();
    let columns: Vec<Vec<u64>> =
        (0..11).map(|bit| column(&|input| input >> bit & 1)).chain([column(&answer)]).collect();
    let source = vec![Block { columns: columns.clone(), weights: vec![1; INPUTS] }];
    let examples = Examples::new(&source, vec![Scale::Integer; 11], &usize::MAX)?;

    println!(
        "| over {SEEDS} seeds | right, mean | right, least | rules | generations | seconds |\n|{}",
        " --- |".repeat(6)
    );
    for (name, system) in [
        ("families, generations on stagnation", System::Hierarchical),
        ("flat, a generation every 4 iterations", System::Flat { period: 4 }),
        ("flat, a generation every 20 iterations", System::Flat { period: 20 }),
    ] {
        let (started, mut shares, mut rules, mut generations) = (Instant::now(), Vec::new(), 0, 0);
        for seed in 0..SEEDS {
            let learnt = learn(&examples, system, seed, &usize::MAX)?;
            let is_right =
                |&input: &usize| learnt.rules[first_match(&learnt.rules, &columns, input)].class == answer(input);
            shares.push(100.0 * (0..INPUTS).filter(is_right).count() as f64 / INPUTS as f64);
            (rules, generations) = (rules + learnt.rules.len(), generations + learnt.generations);
        }
        let totals = [shares.iter().sum(), rules as f64, generations as f64, started.elapsed().as_secs_f64()];
        let ([mean, rules, generations, seconds], least) =
            (totals.map(|total| total / SEEDS as f64), shares.into_iter().fold(100.0, f64::min));
        println!("| {name} | {mean:.1}% | {least:.1}% | {rules:.1} | {generations:.0} | {seconds:.2} |");
    }
    Ok(())
}
