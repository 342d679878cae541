//! Turns seeds into runs, and a run that fails into a short list of steps.

use std::collections::BTreeSet;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use atsrtu::plan::Plan;
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngAlgorithm, TestCaseError, TestError, TestRng, TestRunner};

use crate::SITES;
use crate::model::Rule;
use crate::peers::Peer;
use crate::steps::{self, Script};
use crate::world;

/// The seeds of a plain `cargo test`.
const QUICK: Range<u64> = 0..360;
/// Those that it also runs twice.
const REPEATED: Range<u64> = 0..25;
/// A site's test stops after this many seeds have failed.
const MAX_FAILURES: usize = 6;
const TRACE_LINES: usize = 50;

/// `ATSRTU_SEEDS` is one seed, or a range such as `0..10000`.
fn chosen(default: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("ATSRTU_SEEDS") else { return default };
    let number = |text: &str| text.parse::<u64>().expect("ATSRTU_SEEDS is a seed, or a range like 0..10000");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

fn share_of(site: &str, seeds: Range<u64>) -> impl Iterator<Item = u64> {
    seeds.filter(move |seed| SITES[*seed as usize % SITES.len()] == site)
}

fn script<P: Peer>(seed: u64) -> (TestRunner, impl ValueTree<Value = Script<P::Act>>) {
    let config = Config { failure_persistence: None, max_shrink_iters: 600, ..Config::default() };
    let random = TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4));
    let mut runner = TestRunner::new_with_rng(config, random);
    let tree = steps::scripts::<P>().new_tree(&mut runner).expect("no step is filtered out");
    (runner, tree)
}

pub fn run_all<P: Peer>(site: &str) {
    let plans = P::site().compile();
    let seeds = chosen(QUICK);
    let mut happened = BTreeSet::new();
    let mut failures = Vec::new();
    for seed in share_of(site, seeds.clone()) {
        let run = catch_unwind(AssertUnwindSafe(|| world::run::<P>(&plans, &script::<P>(seed).1.current())));
        let run = run.unwrap_or_else(|_| panic!("seed {seed} panics"));
        happened.extend(run.happened);
        failures.extend(run.failure.map(|failure| (seed, failure)));
        if failures.len() == MAX_FAILURES {
            break;
        }
    }
    if let Some((seed, failure)) = failures.first() {
        let list: String =
            failures.iter().map(|(seed, failure)| format!("seed {seed}: {failure}\n")).collect();
        panic!("{list}Seed {seed} shrinks to:\n{}", shrink::<P>(&plans, *seed, failure.rule));
    }
    // A few seeds cannot be expected to meet every fault.
    if seeds.count() >= QUICK.count() {
        let missing: Vec<_> = P::MUST_HAPPEN.iter().filter(|what| !happened.contains(**what)).collect();
        assert!(missing.is_empty(), "no run had {missing:?}; the runs had {happened:?}");
    }
}

/// The fewest steps that break the same rule, and the end of what happens in them.
fn shrink<P: Peer>(plans: &[Arc<Plan>], seed: u64, rule: Rule) -> String {
    let (mut runner, tree) = script::<P>(seed);
    let test = |script| match world::run::<P>(plans, &script).failure {
        Some(failure) if failure.rule == rule => Err(TestCaseError::fail(failure.to_string())),
        _ => Ok(()),
    };
    let Err(TestError::Fail(failure, script)) = runner.run_one(tree, test) else {
        panic!("seed {seed} failed once, and passed when it was run again");
    };
    let steps: String = script.iter().map(|(step, wait)| format!("  {step:?}, then {wait} ms\n")).collect();
    let trace = world::run::<P>(plans, &script).trace;
    let last = &trace[trace.len().saturating_sub(TRACE_LINES)..];
    format!("{steps}That run ends:\n  {}\n{failure}", last.join("\n  "))
}

/// Keeps a finding, whatever becomes of its seed.
pub fn replay<P: Peer>(script: Script<P::Act>) {
    let run = world::run::<P>(&P::site().compile(), &script);
    if let Some(failure) = run.failure {
        panic!("{}\n{failure}", run.trace.join("\n"));
    }
}

pub fn run_twice<P: Peer>(site: &str) {
    let plans = P::site().compile();
    for seed in share_of(site, chosen(REPEATED)) {
        let [one, other] = [(); 2].map(|()| world::run::<P>(&plans, &script::<P>(seed).1.current()).trace);
        assert!(one.len() > 10, "seed {seed} did next to nothing: {one:?}");
        assert_eq!(one, other, "seed {seed}");
    }
}
