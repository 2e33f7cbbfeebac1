//! The passes of a job, and which of them takes the points that another leaves.
//!
//! At each precision the rules come first, and the host's reasoning takes what they find unclear. With
//! `--precision auto`, what f32 doubts goes on to f64. A point's way depends on nothing but the point.

use std::sync::Arc;

use crate::analysis::accuracy::Accuracy;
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
}

/// Each has a runner or an engine for every card, or one in all.
pub enum Method {
    Rules { flowchart: Arc<Flowchart>, runners: Vec<Box<dyn Runner>> },
    Reasoning { engines: Vec<Box<dyn Engine>> },
}

impl Pass {
    /// Whether it has a thread of its own for each card.
    pub fn has_feeders(&self) -> bool {
        self.is_on_cards && matches!(self.method, Method::Rules { .. })
    }
}

/// The accuracy of each round of passes.
pub fn accuracies(job: &Job) -> Vec<Accuracy> {
    let asked = job.settings.rtol;
    let last = |float, rtol| Accuracy { float, rtol, is_redone: false };
    let single = last(Float::F32, asked.unwrap_or(F32_RTOL).max(TIGHTEST_F32_RTOL));
    match job.settings.precision {
        _ if job.device == Device::Reference => vec![last(Float::F64, asked.unwrap_or(REFERENCE_RTOL))],
        Precision::F32 => vec![single],
        Precision::Auto if asked.is_none_or(|rtol| rtol >= TIGHTEST_F32_RTOL) => {
            vec![Accuracy { is_redone: true, ..single }, last(Float::F64, REDO_RTOL)]
        }
        _ => vec![last(Float::F64, asked.unwrap_or(F64_RTOL))],
    }
}

pub fn plan(
    job: &Job,
    study: &dyn TiledStudy,
    system: &Arc<System>,
    hardware: &Hardware,
) -> Result<Vec<Pass>> {
    let cpu: Vec<Arc<dyn Processor>> = vec![Arc::new(Cpu::new()?)];
    let cards: Vec<Arc<dyn Processor>> =
        hardware.cards.iter().map(|card| Arc::new(Gpu::new(card.clone())) as _).collect();
    let processors = |is_on_cards: bool| if is_on_cards { &cards } else { &cpu };
    let mut passes = Vec::new();
    for (round, accuracy) in accuracies(job).into_iter().enumerate() {
        let (tuning, is_redo) = (job.tuning(accuracy.rtol), round > 0);
        if job.device == Device::Reference {
            let engines: Vec<Box<dyn Engine>> = vec![Box::new(Reference::new(system.clone(), tuning))];
            return Ok(vec![Pass {
                accuracy,
                method: Method::Reasoning { engines },
                is_on_cards: false,
                unclear_to: 0,
                doubted_to: 0,
            }]);
        }
        let has_format =
            accuracy.float == Float::F32 || hardware.cards.iter().all(|card| card.adapter.has_f64());
        let suits_cards = !cards.is_empty() && has_format;
        let flowchart = study.flowchart(Brief { system, settings: &job.settings, accuracy, tuning, is_redo });
        // The host's reasoning feeds a card well only where it gets many points, or long segments.
        let is_bulky = flowchart.is_none() || job.command == Command::Ensemble || rules::is_large(system);
        let (unclear_to, per_round) = (passes.len() + 1, 1 + usize::from(flowchart.is_some()));
        if let Some(flowchart) = flowchart.map(Arc::new) {
            let runner = |processor: &Arc<dyn Processor>| processor.runner(system.clone(), flowchart.clone());
            let method =
                Method::Rules { runners: processors(suits_cards).iter().map(runner).collect(), flowchart };
            passes.push(Pass {
                accuracy,
                method,
                is_on_cards: suits_cards,
                unclear_to,
                doubted_to: passes.len() + per_round,
            });
        }
        let is_on_cards = suits_cards && is_bulky;
        let engine = |processor: &Arc<dyn Processor>| -> Box<dyn Engine> {
            Box::new(SegmentEngine::new(processor.clone(), system.clone(), accuracy.float, tuning))
        };
        let method = Method::Reasoning { engines: processors(is_on_cards).iter().map(engine).collect() };
        passes.push(Pass {
            accuracy,
            method,
            is_on_cards,
            unclear_to: passes.len(),
            doubted_to: passes.len() + per_round,
        });
    }
    Ok(passes)
}
