//! The passes of a job, and which of them takes the points that another leaves.
//!
//! At each precision the rules come first, and the host's reasoning takes what they find unclear. With
//! `--precision auto`, what f32 doubts goes on to f64, and with `--method auto` what is stiff goes on to the
//! implicit method. A long point in f64 moves from a card's rules to the CPU's. A point's way depends on nothing but the point.

use std::sync::{Arc, LazyLock};

use super::card_budget::CardBudget;
use crate::analysis::accuracy::{Accuracy, Stepping};
use crate::compiler::System;
use crate::engine::gpu::{Card, Gpu};
use crate::engine::{Cpu, Engine, Flowchart, Processor, Reference, Runner, SegmentEngine, continuation};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Command, Device, Job, Precision};
use crate::rules::{self, Brief};
use crate::study::TiledStudy;

const F32_RTOL: f64 = 1e-6;
/// f32 cannot keep a tighter tolerance than this.
const TIGHTEST_F32_RTOL: f64 = 1e-7;
const REDO_RTOL: f64 = 1e-8;
const F64_RTOL: f64 = 1e-9;
/// The implicit method is of a lower order, and each digit costs it more.
const STIFF_RTOL: f64 = 1e-7;
const REFERENCE_RTOL: f64 = 1e-10;

/// What a job runs on. The cards are those of a job for the GPU.
#[derive(Clone, Default)]
pub struct Hardware {
    pub cards: Vec<Arc<Card>>,
}

pub struct Pass {
    pub accuracy: Accuracy,
    pub method: Method,
    pub is_on_cards: bool,
    pub card_budget: Option<CardBudget>,
    pub next: Successors,
}

/// The passes that take the points which one leaves.
#[derive(Clone, Copy, Default)]
pub struct Successors {
    /// The CPU engine, for those that have spent their budget on a card.
    pub long: usize,
    /// The host's reasoning.
    pub unclear: usize,
    /// The rules in f64, and the host's reasoning in f64.
    pub doubted: usize,
    pub doubted_and_unclear: usize,
    pub stiff: usize,
}

/// Each has a runner or an engine for every card, or one in all.
pub enum Method {
    Rules(LazyRules),
    /// The rules of the pass before, on the CPU engine, from where a card left each point.
    Continuation(LazyRules),
    Reasoning {
        engines: Vec<Box<dyn Engine>>,
    },
}

/// Most jobs never need the later passes' rules, which are written when a point first does.
type LazyRules = Arc<LazyLock<Rules, Box<dyn FnOnce() -> Rules + Send>>>;

pub struct Rules {
    pub flowchart: Arc<Flowchart>,
    pub runners: Vec<Box<dyn Runner>>,
}

impl Rules {
    fn lazy(
        system: &Arc<System>,
        processors: &[Arc<dyn Processor>],
        write: impl FnOnce(&System) -> Flowchart + Send + 'static,
    ) -> LazyRules {
        let (system, processors) = (system.clone(), processors.to_vec());
        Arc::new(LazyLock::new(Box::new(move || {
            let flowchart = Arc::new(write(&system));
            let runner = |processor: &Arc<dyn Processor>| processor.runner(system.clone(), flowchart.clone());
            Self { runners: processors.iter().map(runner).collect(), flowchart }
        })))
    }
}

impl Pass {
    /// Whether it has a thread of its own for each card.
    pub fn has_feeders(&self) -> bool {
        self.is_on_cards && matches!(self.method, Method::Rules(_))
    }

    pub fn rules(&self) -> Option<&Rules> {
        match &self.method {
            Method::Rules(rules) | Method::Continuation(rules) => Some(rules),
            Method::Reasoning { .. } => None,
        }
    }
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

pub fn plan(
    job: &Job,
    study: &Arc<dyn TiledStudy>,
    system: &Arc<System>,
    hardware: &Hardware,
) -> Result<Vec<Pass>> {
    let cpu: Vec<Arc<dyn Processor>> = vec![Arc::new(Cpu::new()?)];
    let cards: Vec<Arc<dyn Processor>> =
        hardware.cards.iter().map(|card| Arc::new(Gpu::new(card.clone())) as _).collect();
    let processors = |is_on_cards: bool| if is_on_cards { &cards } else { &cpu };
    let has_f64 = hardware.cards.iter().all(|card| card.has_f64());
    let suits_cards = |accuracy: Accuracy| !cards.is_empty() && (accuracy.float == Float::F32 || has_f64);
    let rounds = accuracies(job);
    let card_budget =
        |accuracy: Accuracy| CardBudget::of(job, system, accuracy.float).filter(|_| suits_cards(accuracy));
    let write_rules = |round: usize| {
        let (study, settings, accuracy) = (study.clone(), job.settings.clone(), rounds[round]);
        let (tuning, has_card_budget) = (job.tuning(accuracy.rtol), card_budget(accuracy).is_some());
        let is_redo = round > 0 && rounds[round - 1].is_redone;
        move |system: &System| {
            study.flowchart(Brief { system, settings: &settings, accuracy, tuning, is_redo, has_card_budget })
        }
    };
    let mut first = if job.device == Device::Reference { None } else { write_rules(0)(system) };
    let has_rules = first.is_some();

    let mut passes_of_rounds = Vec::new();
    for (round, &accuracy) in rounds.iter().enumerate() {
        let mut passes = Vec::new();
        let mut add = |method: Method, is_on_cards: bool, card_budget: Option<CardBudget>| {
            passes.push(Pass { accuracy, method, is_on_cards, card_budget, next: Successors::default() });
        };
        if has_rules {
            let (known, write) = (first.take(), write_rules(round));
            let rules = Rules::lazy(system, processors(suits_cards(accuracy)), move |system| {
                known.or_else(|| write(system)).expect("a job has rules at every accuracy or at none")
            });
            add(Method::Rules(rules.clone()), suits_cards(accuracy), card_budget(accuracy));
            if card_budget(accuracy).is_some() {
                let write = move |system: &System| continuation(&system.layout, &rules.flowchart);
                add(Method::Continuation(Rules::lazy(system, &cpu, write)), false, None);
            }
        }
        // The host's reasoning feeds a card well only where it gets many points, or long segments.
        let is_on_cards = suits_cards(accuracy)
            && (!has_rules || job.command == Command::Ensemble || rules::is_large(system));
        let tuning = job.tuning(accuracy.rtol);
        let engine = |processor: &Arc<dyn Processor>| -> Box<dyn Engine> {
            match job.device {
                Device::Reference => Box::new(Reference::new(system.clone(), tuning)),
                _ => Box::new(SegmentEngine::new(processor.clone(), system.clone(), accuracy.float, tuning)),
            }
        };
        add(
            Method::Reasoning { engines: processors(is_on_cards).iter().map(engine).collect() },
            is_on_cards,
            None,
        );
        passes_of_rounds.push(passes);
    }
    Ok(link(passes_of_rounds))
}

/// Numbers the passes. A round's last one is the host's reasoning, and the last round is the implicit one.
fn link(rounds: Vec<Vec<Pass>>) -> Vec<Pass> {
    let start = |round: usize| rounds.iter().take(round).map(Vec::len).sum::<usize>();
    let successors = |round: usize| Successors {
        long: start(round) + 1,
        unclear: start(round + 1) - 1,
        doubted: start(round + 1),
        doubted_and_unclear: start(round + 2) - 1,
        stiff: start(rounds.len() - 1),
    };
    let successors: Vec<Successors> = (0..rounds.len()).map(successors).collect();
    let linked =
        |(passes, next): (Vec<Pass>, Successors)| passes.into_iter().map(move |pass| Pass { next, ..pass });
    rounds.into_iter().zip(successors).flat_map(linked).collect()
}
