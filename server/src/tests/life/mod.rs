//! Ten years of an authority, in seconds.
//!
//! A seed gives a sequence of `event`s. Each is done to the real server, CA, readers and wallets in `world`, and to
//! a small `model`. After each, `checks` compares the two. To add an event, give it a variant, a weight, and an arm
//! in `steps`. An event must make sense in any state, since a failing sequence is shortened by leaving some out.
//!
//! `MDOC_SEEDS=FIRST..END` chooses the seeds. Every fourth runs on PostgreSQL, if there is one.

mod ca_steps;
mod checks;
mod event;
mod lost_answers;
mod model;
mod offers;
mod restores;
mod simulation;
mod steps;
mod world;

use self::event::Event;
pub(super) use self::event::Life;
pub(super) use self::simulation::{STEADY, Simulation};

#[test]
fn ten_years_with_each_even_seed() {
    seeds().filter(|seed| seed % 2 == 0).for_each(live);
}

#[test]
fn ten_years_with_each_odd_seed() {
    seeds().filter(|seed| seed % 2 == 1).for_each(live);
}

fn seeds() -> impl Iterator<Item = u64> {
    let chosen = std::env::var("MDOC_SEEDS").ok().map(|chosen| {
        let (first, end) = chosen.split_once("..").expect("MDOC_SEEDS must be like 0..200");
        (first.parse().unwrap()..end.parse().unwrap()).collect()
    });
    chosen.unwrap_or(USUAL_SEEDS.to_vec()).into_iter()
}

fn live(seed: u64) {
    let life = Life::of_seed(seed);
    let Err(failure) = run(&life) else {
        return println!("seed {seed}: {} events passed", life.events.len());
    };
    println!("seed {seed} fails, and is being shortened: {}", failure.message);
    let (events, message) = shorten(life, failure);
    let lines: String = events.iter().map(|event| format!("  {event:?}\n")).collect();
    panic!(
        "seed {seed} (MDOC_SEEDS={seed}..{}) fails: {message}\nThe shortest sequence found:\n{lines}",
        seed + 1
    );
}

struct Failure {
    /// How many events it took.
    after: usize,
    message: String,
}

/// A panic anywhere in the product is a failure like any other.
fn run(life: &Life) -> Result<(), Failure> {
    let mut after = 0;
    let outcome = std::thread::scope(|threads| {
        let mut simulate = async || {
            let mut simulation = Simulation::start(life);
            let mut outcome = Ok(());
            for event in &life.events {
                after += 1;
                outcome = simulation.step(*event).await;
                if outcome.is_err() {
                    break;
                }
            }
            simulation.world.stop().await;
            outcome
        };
        threads.spawn(move || actix_web::rt::System::new().block_on(simulate())).join()
    });
    let outcome = outcome.unwrap_or_else(|_| Err("it panicked, as printed above".into()));
    outcome.map_err(|message| Failure { after, message })
}

/// Leaves out ever smaller runs of events, for as long as it still fails.
fn shorten(mut life: Life, mut failure: Failure) -> (Vec<Event>, String) {
    life.events.truncate(failure.after);
    let mut length = life.events.len();
    while length > 0 {
        length = length.div_ceil(2);
        let before = life.events.len();
        let mut start = 0;
        while start < life.events.len() {
            let mut shorter = life.clone();
            shorter.events.drain(start..(start + length).min(life.events.len()));
            match run(&shorter) {
                Err(again) => {
                    shorter.events.truncate(again.after);
                    (life, failure) = (shorter, again);
                }
                Ok(()) => start += length,
            }
        }
        if length == 1 && life.events.len() == before {
            break;
        }
    }
    (life.events, failure.message)
}

/// The first runs on PostgreSQL. The second steals an earlier root's status signer, and the third renews by hand
/// just after a rollover. Choose again after a change to the events.
const USUAL_SEEDS: [u64; 3] = [3, 29, 108];
