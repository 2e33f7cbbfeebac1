//! What a card, or its driver, may do wrong.

pub mod portability;

use std::sync::Arc;

use super::card::TRIES;
use super::commands::Orders;
use super::connection::Connection;
use super::pool::Work;
use super::*;
use crate::engine::Tuning;
use crate::engine::tests::{Engine, algae_plane, card};
use crate::error::Result;
use crate::expr::Float;
use crate::record::{Mode, NEVER, Status};

const TUNING: Tuning = Tuning { rtol: 1e-6, atol: 0.0, max_step: None, fixed_step: None };

#[derive(Clone, Copy)]
pub enum Fault {
    None,
    LostDevice,
    /// The driver ends a dispatch early, and says nothing.
    KilledDispatch,
    /// None of the commands run, so what is read back is zeros or an earlier answer.
    Discarded,
    /// From here on, until it matters: rows are asked for, and the last ones stay in their place.
    StaleRows,
}

/// Commits the card's next fault, on a submission.
pub(super) fn inject_fault<'a>(
    card: &Card,
    connection: &Connection,
    orders: &mut Orders,
    mut work: Work<'a>,
) -> Work<'a> {
    let mut faults = card.faults.lock().unwrap();
    match faults.pop().unwrap_or(Fault::None) {
        Fault::None => {}
        Fault::KilledDispatch => orders.stages[0].threads = 0,
        Fault::LostDevice => connection.device.destroy(),
        Fault::Discarded => work.is_discarded = true,
        Fault::StaleRows if work.bytes_leaving == 0 => faults.push(Fault::StaleRows),
        Fault::StaleRows => work.releasing.clear(),
    }
    work
}

/// Has the device run out of memory, if a pool of so many slots is more than the test allows.
pub(super) fn limit_memory(card: &Card, connection: &Connection, slots: usize) {
    if card.max_slots.lock().unwrap().is_some_and(|most| slots > most) {
        connection.report(&wgpu::Error::OutOfMemory { source: "a test's limit".into() });
    }
}

/// The faults are committed from the last.
fn integrate_with(faults: &[Fault]) -> Result<Vec<Vec<f64>>> {
    let card = card();
    *card.faults.lock().unwrap() = faults.to_vec();
    integrate_on(card)
}

fn integrate_on(card: Arc<Card>) -> Result<Vec<Vec<f64>>> {
    let bench = algae_plane();
    let engine = Engine { processor: Arc::new(Gpu::new(card.clone())), float: Float::F32, tuning: TUNING };
    let mut trajectories = bench.trajectories(NEVER, 400.0);
    bench.integrate(&engine, Mode::Plain, &mut trajectories)?;
    assert!(trajectories.iter().all(|trajectory| trajectory.status() == Status::Done));
    assert!(card.faults.lock().unwrap().is_empty());
    Ok(trajectories.iter().map(|trajectory| trajectory.record().to_vec()).collect())
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn a_lost_device_and_a_killed_dispatch_are_retried_to_the_same_bits() {
    let faults = [Fault::LostDevice, Fault::None, Fault::None, Fault::KilledDispatch, Fault::None];
    assert!(integrate_with(&faults).unwrap() == integrate_with(&[]).unwrap());
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn a_card_that_runs_out_of_memory_holds_fewer_points() {
    let with_room_for = |slots: usize| {
        let card = card();
        *card.max_slots.lock().unwrap() = Some(slots);
        integrate_on(card)
    };
    assert!(with_room_for(20).unwrap() == integrate_with(&[]).unwrap());
    assert!(with_room_for(0).unwrap_err().to_string().contains("Out of memory"));
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn what_did_not_come_back_is_never_taken_as_data() {
    let sound = integrate_with(&[]).unwrap();
    for faults in
        [&[Fault::Discarded][..], &[Fault::Discarded, Fault::None, Fault::None], &[Fault::StaleRows]]
    {
        assert!(integrate_with(faults).unwrap() == sound);
    }
}

/// Each change to the source stands for what a driver might do, and must be seen as that fault.
fn assert_self_check_sees(float: Float, changes: &[[&str; 3]]) {
    let card = card();
    assert_eq!(card.arithmetic_fault(float).unwrap(), None);
    for &[from, to, fault] in changes {
        let mut kernel = self_check::kernel(float);
        kernel.source = kernel.source.replace(from, to);
        assert_eq!(self_check::fault(&card.connection().unwrap(), &kernel).unwrap(), Some(fault), "{to}");
    }
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn the_self_check_sees_what_fast_math_would_do_in_gpu_f32() {
    let changes = [
        ["0xfffff000u", "0xffffffffu", "a phase at a late time"],
        ["    generated();", "generated(); trial.answers[2] = 0.0;", "a double-float sum"],
        ["> 0x7f800000u", "> 0x7fffffffu", "the test for NaN"],
        ["magnitude_bits(x) < 0x7f800000u", "true", "the test for infinity"],
    ];
    assert_self_check_sees(Float::F32, &changes);
}

#[test]
#[ignore = "needs an adapter with f64; scripts/test runs it"]
fn the_self_check_sees_fast_math_and_single_precision_in_gpu_f64() {
    let changes = [
        ["    generated();", "generated(); trial.answers[2] = 0.0;", "a double-float sum"],
        ["x * f64(bitcast<f32>(hidden_zero))", "x", "the test for infinity"],
        ["trial.time / trial.angle", "trial.time * f64(1.0 / f32(trial.angle))", "a quotient"],
        ["sqrt(x)", "f64(sqrt(f32(x)))", "a square root"],
        ["exp_series(rest)", "f64(f32(exp_series(rest)))", "an exponential"],
    ];
    assert_self_check_sees(Float::F64, &changes);
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn a_recovery_is_told_once() {
    let told = Arc::new(std::sync::Mutex::new(Vec::new()));
    let heard = told.clone();
    let card = Card::open(
        adapters().remove(0),
        Arc::new(move |text: &str| heard.lock().unwrap().push(text.to_owned())),
    )
    .unwrap();
    for _ in 0..2 {
        card.connection().unwrap().device.destroy();
        assert_eq!(card.arithmetic_fault(Float::F32).unwrap(), None);
    }
    assert!(matches!(&told.lock().unwrap()[..], [only] if only.contains("lost")));
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn faults_that_persist_are_reported() {
    for (fault, cause) in [(Fault::KilledDispatch, "killed a dispatch"), (Fault::LostDevice, "lost")] {
        let error = integrate_with(&[fault; TRIES * pool::FRAMES]).unwrap_err();
        let message = error.to_string();
        assert!(
            error.exit_status() == 1 && message.contains("3 times") && message.contains(cause),
            "{error}"
        );
    }
}
