//! Plans a job's passes, and routes the points that one pass leaves unfinished to another.
//!
//! A *pass* runs the study's program at one accuracy, on one kind of processor. The passes of one accuracy form a *round*
//! (unrelated to a card's rounds of dispatches). A round runs first without host analysis, on a card or the CPU engine, and
//! then with it for the points that need dense linear algebra. In f64, a point that spends its budget on a card continues
//! on the CPU engine in between.
//!
//! With `--precision auto`, points that f32 doubts go on to a round in f64. With `--method auto`, stiff points go on to a
//! round with the implicit method. A point's route depends only on the point itself.

use std::sync::{Arc, LazyLock};

use super::card_budget::CardBudget;
use crate::compiler::System;
use crate::engine::gpu::{Card, Gpu};
use crate::engine::{Cpu, Exit, Flowchart, Processor, Reference, Runner, continuation};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Device, Job, Precision};
use crate::methods::{Accuracy, Specification, Stepping};
use crate::study::{self, TiledStudy};

const F32_RTOL: f64 = 1e-6;
/// f32 cannot keep a tighter tolerance than this.
const TIGHTEST_F32_RTOL: f64 = 1e-7;
const REDO_RTOL: f64 = 1e-8;
const F64_RTOL: f64 = 1e-9;
/// The default for the implicit method. It is looser because that method has a lower order, so each digit costs more.
const STIFF_RTOL: f64 = 1e-7;
const REFERENCE_RTOL: f64 = 1e-10;

/// The cards that a job runs on. There are none unless the job is for the GPU.
#[derive(Clone, Default)]
pub struct Hardware {
    pub cards: Vec<Arc<Card>>,
}

pub struct Pass {
    pub accuracy: Accuracy,
    pub kind: Kind,
    /// Whether the pass redoes in f64 the points that the previous round doubted in f32.
    pub is_redo: bool,
    /// Whether the pass runs on the cards. It then has a runner and a host thread for each card.
    pub is_on_cards: bool,
    pub card_budget: Option<CardBudget>,
    /// The flowchart and its runners. They are built on first use, since most jobs never need those of the later passes.
    pub program: Arc<LazyLock<Program, Box<dyn FnOnce() -> Program + Send>>>,
    round: usize,
}

/// The kinds of pass within one round, in the order in which they run.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Runs without host analysis, on the cards or the CPU engine.
    WithoutHost,
    /// Continues on the CPU engine, in the same flowchart, the points that have spent their budget on a card.
    Continuation,
    /// Runs on the CPU with host analysis, for the points that need dense linear algebra.
    WithHost,
}

pub struct Program {
    pub flowchart: Arc<Flowchart>,
    pub runners: Vec<Box<dyn Runner>>,
}

/// The index of the pass that takes the points which leave pass `from` by `exit`, if there is one.
pub fn successor(passes: &[Pass], from: usize, exit: Exit) -> Option<usize> {
    let Pass { round, kind, .. } = passes[from];
    let last_round = passes[passes.len() - 1].round;
    passes.iter().position(|pass| match exit {
        Exit::Finished => false,
        Exit::Long => pass.round == round && pass.kind == Kind::Continuation,
        Exit::NeedsHost => pass.round == round && pass.kind == Kind::WithHost,
        Exit::InDoubt => pass.is_redo && pass.round == round + 1 && pass.kind == kind,
        Exit::Stiff => pass.round == last_round,
    })
}

/// The accuracy of each round of passes.
pub fn accuracies(job: &Job) -> Vec<Accuracy> {
    let (asked, stepping) = (job.settings.rtol, Stepping::chosen(&job.settings, Stepping::UntilStiff));
    let last = |float, rtol| Accuracy { float, rtol: asked.unwrap_or(rtol), is_redone: false, stepping };
    let single =
        Accuracy { rtol: asked.unwrap_or(F32_RTOL).max(TIGHTEST_F32_RTOL), ..last(Float::F32, F32_RTOL) };
    let is_reference = job.device == Device::Reference;
    let mut rounds = match job.settings.precision {
        _ if stepping == Stepping::Implicit => Vec::new(),
        _ if is_reference => vec![last(Float::F64, REFERENCE_RTOL)],
        Precision::F32 => vec![single],
        Precision::Auto if asked.is_none_or(|rtol| rtol >= TIGHTEST_F32_RTOL) => {
            vec![
                Accuracy { is_redone: true, ..single },
                Accuracy { rtol: REDO_RTOL, ..last(Float::F64, REDO_RTOL) },
            ]
        }
        _ => vec![last(Float::F64, F64_RTOL)],
    };
    if stepping != Stepping::Explicit {
        let implicit = last(Float::F64, if is_reference { REFERENCE_RTOL } else { STIFF_RTOL });
        rounds.push(Accuracy { stepping: Stepping::Implicit, ..implicit });
    }
    rounds
}

/// All the passes that a job may need, round by round.
pub fn plan(
    job: &Job,
    study: &Arc<dyn TiledStudy>,
    system: &Arc<System>,
    hardware: &Hardware,
) -> Result<Vec<Pass>> {
    let is_reference = job.device == Device::Reference;
    let host: Arc<dyn Processor> =
        if is_reference { Arc::new(Reference::default()) } else { Arc::new(Cpu::new()?) };
    let cards: Vec<Arc<dyn Processor>> =
        hardware.cards.iter().map(|card| Arc::new(Gpu::new(card.clone())) as _).collect();
    let has_f64 = hardware.cards.iter().all(|card| card.has_f64());
    let always_needs_host = is_reference || study.needs_host(system, &job.settings);
    let (rounds, mut passes) = (accuracies(job), Vec::<Pass>::new());
    for (round, &accuracy) in rounds.iter().enumerate() {
        let is_redo = round > 0 && rounds[round - 1].is_redone;
        let suits_cards =
            !cards.is_empty() && (accuracy.float == Float::F32 || has_f64) && !always_needs_host;
        let budget = CardBudget::of(job, system, accuracy.float).filter(|_| suits_cards);
        let kinds = [
            (Kind::WithoutHost, !always_needs_host),
            (Kind::Continuation, budget.is_some()),
            (Kind::WithHost, true),
        ];
        for (kind, _) in kinds.into_iter().filter(|&(_, is_wanted)| is_wanted) {
            let is_on_cards = kind == Kind::WithoutHost && suits_cards;
            let card_budget = budget.filter(|_| is_on_cards);
            let processors = if is_on_cards { cards.clone() } else { vec![host.clone()] };
            let continued =
                passes.last().filter(|_| kind == Kind::Continuation).map(|pass| pass.program.clone());
            let (study, system, settings, tuning) =
                (study.clone(), system.clone(), job.settings.clone(), job.tuning(accuracy.rtol));
            let write = move || {
                let (has_card_budget, has_host) = (card_budget.is_some(), kind == Kind::WithHost);
                let specification = Specification {
                    system: &system,
                    settings: &settings,
                    accuracy,
                    tuning,
                    is_redo,
                    has_card_budget,
                    has_host,
                };
                let flowchart = Arc::new(match continued {
                    Some(program) => continuation(&system.layout, &program.flowchart),
                    None => study::flowchart(&*study, specification),
                });
                let runners =
                    processors.iter().map(|each| each.runner(system.clone(), flowchart.clone())).collect();
                Program { flowchart, runners }
            };
            let program = Arc::new(LazyLock::new(Box::new(write) as _));
            passes.push(Pass { accuracy, kind, is_redo, is_on_cards, card_budget, program, round });
        }
    }
    Ok(passes)
}
