//! The passes of a job, and which of them takes the points that another leaves.
//!
//! At each precision the rules come first, and the host's reasoning takes what they find unclear. With
//! `--precision auto`, what f32 doubts goes on to f64, and with `--method auto` what is stiff goes on to the
//! implicit method. A point's way depends on nothing but the point.

use std::sync::{Arc, LazyLock};

use crate::analysis::accuracy::{Accuracy, Stepping};
use crate::engine::gpu::{Card, Gpu};
use crate::engine::{Cpu, Engine, Flowchart, Processor, Reference, Runner, SegmentEngine, System};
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
    /// The pass that reasons about the points that this one finds unclear, and the one that redoes doubted ones.
    pub unclear_to: usize,
    pub doubted_to: usize,
    pub stiff_to: usize,
}

/// Each has a runner or an engine for every card, or one in all.
pub enum Method {
    Rules(LazyLock<Rules, Box<dyn FnOnce() -> Rules + Send>>),
    Reasoning { engines: Vec<Box<dyn Engine>> },
}

/// Most jobs never need the later passes' rules, which are written when a point first does.
pub struct Rules {
    pub flowchart: Arc<Flowchart>,
    pub runners: Vec<Box<dyn Runner>>,
}

impl Pass {
    /// Whether it has a thread of its own for each card.
    pub fn has_feeders(&self) -> bool {
        self.is_on_cards && matches!(self.method, Method::Rules(_))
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
    let processors = |is_on_cards: bool| if is_on_cards { cards.clone() } else { cpu.clone() };
    let write_rules = |accuracy: Accuracy, is_redo: bool| {
        let (study, system, settings, tuning) =
            (study.clone(), system.clone(), job.settings.clone(), job.tuning(accuracy.rtol));
        move || study.flowchart(Brief { system: &system, settings: &settings, accuracy, tuning, is_redo })
    };
    let rounds = accuracies(job);
    let mut first = if job.device == Device::Reference { None } else { write_rules(rounds[0], false)() };
    let has_rules = first.is_some();
    let (mut passes, per_round) = (Vec::new(), 1 + usize::from(has_rules));
    for (round, &accuracy) in rounds.iter().enumerate() {
        let has_format =
            accuracy.float == Float::F32 || hardware.cards.iter().all(|card| card.adapter.has_f64());
        let (suits_cards, tuning) = (!cards.is_empty() && has_format, job.tuning(accuracy.rtol));
        let mut add = |method: Method, is_on_cards: bool| {
            let (unclear_to, stiff_to) = ((round + 1) * per_round - 1, (rounds.len() - 1) * per_round);
            passes.push(Pass {
                accuracy,
                method,
                is_on_cards,
                unclear_to,
                doubted_to: passes.len() + per_round,
                stiff_to,
            });
        };
        if has_rules {
            let (known, write) =
                (first.take(), write_rules(accuracy, round > 0 && accuracy.stepping != Stepping::Implicit));
            let (system, processors) = (system.clone(), processors(suits_cards));
            let prepare = move || {
                let flowchart =
                    Arc::new(known.or_else(write).expect("a job has rules at every accuracy or at none"));
                let runners = processors
                    .iter()
                    .map(|processor| processor.runner(system.clone(), flowchart.clone()))
                    .collect();
                Rules { flowchart, runners }
            };
            add(Method::Rules(LazyLock::new(Box::new(prepare))), suits_cards);
        }
        // The host's reasoning feeds a card well only where it gets many points, or long segments.
        let is_on_cards =
            suits_cards && (!has_rules || job.command == Command::Ensemble || rules::is_large(system));
        let engine = |processor: Arc<dyn Processor>| -> Box<dyn Engine> {
            match job.device {
                Device::Reference => Box::new(Reference::new(system.clone(), tuning)),
                _ => Box::new(SegmentEngine::new(processor, system.clone(), accuracy.float, tuning)),
            }
        };
        add(
            Method::Reasoning { engines: processors(is_on_cards).into_iter().map(engine).collect() },
            is_on_cards,
        );
    }
    Ok(passes)
}
