use std::sync::Arc;

use super::card::{Connection, TRIES};
use super::commands::Orders;
use super::pool::Work;
use super::source::{Kernels, validated};
use super::*;
use crate::engine::tests::{Bench, algae_plane, card};
use crate::engine::{Flowchart, Method, Mode, NEVER, SegmentEngine, Status, System, Tuning};
use crate::error::Result;
use crate::expr::Float;
use crate::scenario::bundled;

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

/// The faults are committed from the last.
fn integrate_with(faults: &[Fault]) -> Result<Vec<Vec<f64>>> {
    let (bench, card) = (algae_plane(), card());
    *card.faults.lock().unwrap() = faults.to_vec();
    let engine =
        SegmentEngine::new(Arc::new(Gpu::new(card.clone())), bench.system.clone(), Float::F32, TUNING);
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
fn what_did_not_come_back_is_never_taken_as_data() {
    let sound = integrate_with(&[]).unwrap();
    for faults in
        [&[Fault::Discarded][..], &[Fault::Discarded, Fault::None, Fault::None], &[Fault::StaleRows]]
    {
        assert!(integrate_with(faults).unwrap() == sound);
    }
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn the_self_check_passes_here_and_sees_what_reordering_would_do() {
    let (card, source) = (card(), self_check::source());
    assert_eq!(card.arithmetic_fault().unwrap(), None);
    let fault = |from: &str, to: &str| {
        self_check::fault(&card.connection().unwrap(), &source.replace(from, to)).unwrap()
    };
    assert_eq!(fault("0xfffff000u", "0xffffffffu"), Some("a phase at a late time"));
    assert_eq!(fault("lost - opaque(total - sum)", "0.0"), Some("a sum in two parts"));
    assert_eq!(fault("> 0x7f800000u", "> 0x7fffffffu"), Some("the test for NaN"));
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
        assert_eq!(card.arithmetic_fault().unwrap(), None);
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

fn one_segment(system: &System, mode: Mode, float: Float) -> Flowchart {
    Flowchart::of_segment(
        &system.layout,
        Method { mode, float, tuning: TUNING, allows_depth: false, is_implicit: false },
    )
}

/// Metal and DirectX have no f64 shaders in wgpu, so those are only translated to SPIR-V.
pub fn assert_translates(system: &System, flowchart: &Flowchart) {
    use naga::back::{hlsl, msl};
    let kernels = Kernels::new(system, flowchart, Target::Card);
    for kernel in kernels.stages.iter().chain([&kernels.admit, &kernels.schedule]) {
        assert!(spirv(&kernel.source).unwrap_or_else(|error| panic!("{error}")).len() > 100);
        if flowchart.float == Float::F64 {
            continue;
        }
        let (module, info) = validated(&kernel.source).unwrap();
        let options = msl::Options { lang_version: (2, 0), ..Default::default() };
        assert!(
            msl::write_string(&module, &info, &options, &Default::default())
                .unwrap()
                .0
                .contains("kernel void")
        );
        let mut text = String::new();
        hlsl::Writer::new(&mut text, &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(text.contains("numthreads"));
    }
}

#[test]
fn every_integrating_kernel_translates_to_spirv_metal_and_hlsl() {
    let odd = "initial = { x = 1 }\nequations = { x = \"tan(x)^x + 1e300*atan2(x, t) + sqrt(-1)\" }\n\
               pulse = [{ at = [1, 2] }, { when = \"mod(x, 2) == 1\", stop = true }]";
    for model in bundled::names().chain([odd]) {
        let system = Bench::new(model, &[], &[vec![]]).system;
        for mode in [Mode::Plain, Mode::Tangent, Mode::Statistics] {
            for float in [Float::F32, Float::F64] {
                assert_translates(&system, &one_segment(&system, mode, float));
            }
        }
    }
}

#[test]
fn only_the_loop_of_turns_is_left_in_a_small_kernel() {
    let system = algae_plane().system;
    let source = wgsl_of_main_segment(&system, &one_segment(&system, Mode::Tangent, Float::F64));
    let is_loop = |line: &&str| ["for ", "while ", "loop "].iter().any(|word| line.starts_with(word));
    assert_eq!(source.lines().map(str::trim_start).filter(is_loop).count(), 1);
}
