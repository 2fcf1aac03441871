//! The simulator: the real gate, handlers and workers on one thread with paused time, over a store that misbehaves.
//!
//! A seed decides everything, so a run that fails can be repeated. A scenario is a set of clients with a model of what
//! they were told. Each one's module says what it checks.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test fails by panicking, in its helpers too"
)]

mod charges;
mod connections;
mod credentials;
mod doors;
mod edges;
mod hot;
mod packs;
mod plans;
mod races;
mod restores;
mod runner;
mod stalls;
mod statements;
mod tokens;
mod turns;
mod twins;
mod usage;
mod world;

use std::time::{Duration, Instant};

use keyward_tests as harness;

use self::runner::{Scenario, setting};
use self::world::{Mode, Outcomes};

const MODELS: [&Scenario; 4] =
    [&credentials::SCENARIO, &plans::SCENARIO, &usage::SCENARIO, &packs::SCENARIO];
const ALL: [&Scenario; 17] = [
    MODELS[0],
    MODELS[1],
    MODELS[2],
    MODELS[3],
    &charges::SCENARIO,
    &charges::lost::SCENARIO,
    &races::MINTS,
    &races::EDITS,
    &edges::LATE,
    &edges::ROOM,
    &edges::UPLOADS,
    &stalls::SCENARIO,
    &stalls::meters::SCENARIO,
    &turns::SCENARIO,
    &connections::refreshes::SCENARIO,
    &connections::consents::SCENARIO,
    &restores::SCENARIO,
];

#[test]
fn credentials() {
    credentials::SCENARIO.test();
}

#[test]
fn plans() {
    plans::SCENARIO.test();
}

#[test]
fn usage() {
    usage::SCENARIO.test();
}

#[test]
fn packs() {
    packs::SCENARIO.test();
}

#[test]
fn charges() {
    charges::SCENARIO.test();
}

#[test]
fn lost() {
    charges::lost::SCENARIO.test();
}

#[test]
fn hot_layer() {
    hot::LAYER.test();
}

#[test]
fn hot_sdk() {
    hot::SDK.test();
}

#[test]
fn stalls() {
    stalls::SCENARIO.test();
}

#[test]
fn slow_meters() {
    stalls::meters::SCENARIO.test();
}

#[test]
fn turns() {
    turns::SCENARIO.test();
}

#[test]
fn late() {
    edges::LATE.test();
}

#[test]
fn room() {
    edges::ROOM.test();
}

#[test]
fn uploads() {
    edges::UPLOADS.test();
}

#[test]
fn mints() {
    races::MINTS.test();
}

#[test]
fn edits() {
    races::EDITS.test();
}

#[test]
fn refreshes() {
    connections::refreshes::SCENARIO.test();
}

#[test]
fn consents() {
    connections::consents::SCENARIO.test();
}

#[test]
fn restores() {
    restores::SCENARIO.test();
}

/// A patch that no longer fits would go unnoticed until the next `make mutants`.
#[test]
fn each_mutant_still_fits_the_code() {
    let root = harness::tools::repository();
    let patches: Vec<_> =
        root.join("tests/sim/mutants").read_dir().unwrap().map(|it| it.unwrap().path()).collect();
    assert!(patches.len() >= 8, "{patches:?}");
    for path in patches {
        let patch = std::fs::read_to_string(&path).unwrap();
        for file in patch.split("\n--- a/").skip(1) {
            let source = std::fs::read_to_string(root.join(file.lines().next().unwrap())).unwrap();
            for hunk in file.split("\n@@").skip(1) {
                let before: Vec<_> =
                    hunk.lines().skip(1).filter_map(|line| line.strip_prefix([' ', '-'])).collect();
                assert!(source.contains(&before.join("\n")), "{} needs updating", path.display());
            }
        }
    }
}

#[test]
fn one_seed_gives_the_same_trace_twice_and_the_next_seed_another() {
    for scenario in [MODELS[0], MODELS[2]] {
        let [first, again] = [1, 1].map(|seed| scenario.run(seed, Mode::Faulty).unwrap().trace);
        assert_same(&first, &again);
    }
    let [one, two] = [1, 2].map(|seed| races::MINTS.run(seed, Mode::Faulty).unwrap().trace);
    assert_ne!(one, two);
}

#[test]
fn where_nothing_races_speculation_gives_the_plain_paths_answers_in_fewer_round_trips() {
    for scenario in MODELS {
        let [plain, speculative] =
            [false, true].map(|speculates| scenario.run(0, Mode::Alone { speculates }).unwrap());
        assert_same(&plain.answers, &speculative.answers);
        let reads = [plain, speculative].map(|run| run.outcomes.count("read"));
        assert!(reads[1] < reads[0], "{}: {reads:?}", scenario.name);
    }
}

/// This seed chains stalls and outages for longer than a debt is tried.
#[test]
fn the_bill_is_right_after_half_a_minute_of_stalls_and_outages() {
    assert!(plans::SCENARIO.run(1_798_906_158, Mode::Faulty).is_some());
}

/// Runs every scenario with one seed after another, on every core, until one fails or the time is up.
#[test]
#[ignore = "`make soak` and `make mutants` run it"]
fn soak() {
    let first: u64 = setting("KEYWARD_SOAK_FROM").unwrap_or(0);
    let time = Duration::from_secs_f64(60.0 * setting("KEYWARD_SOAK_MINUTES").unwrap_or(15.0));
    let (started, outcomes) = (Instant::now(), Outcomes::default());
    let (seeds, failed) = runner::on_every_core(first, started + time, |seed| {
        let mut runs = ALL.iter().map(|scenario| (scenario.name, scenario.run(seed, Mode::Faulty)));
        runs.find_map(|(name, run)| match run {
            Some(run) => {
                outcomes.absorb(&run.outcomes);
                None
            }
            None => Some(name),
        })
    });
    let (operations, seconds) = (outcomes.count("operation"), started.elapsed().as_secs_f64());
    let rate = operations as f64 / seconds / runner::cores() as f64;
    println!("{outcomes:?}");
    println!(
        "{operations} operations, {seeds} seeds from {first}, {seconds:.0} s: {rate:.0} a second on each core"
    );
    if let Some((seed, name)) = failed {
        panic!("caught after {} seeds, by {name}", seed - first + 1);
    }
}

/// The most that the simulator could reach: a read and two debits, which is a warm check, on the engine alone.
#[test]
#[ignore = "`make soak` runs it"]
fn the_engine_alone() {
    println!("the engine alone: {:.0} checks a second on one core", world::engine_rate());
}

#[track_caller]
fn assert_same(one: &[String], other: &[String]) {
    assert!(one.len() > 100, "only {} lines", one.len());
    one.iter().zip(other).enumerate().for_each(|(at, (a, b))| assert_eq!(a, b, "line {at}"));
    assert_eq!(one.len(), other.len());
}
