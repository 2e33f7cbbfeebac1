use super::{flowchart, tiled};
use crate::engine::gpu::tests::portability::KernelSet;
use crate::expr::Float;
use crate::job::{Command, Device, Job, Settings};
use crate::methods::{Accuracy, Specification, Stepping};
use crate::scenario::{Grid, Scenario};

fn kernels_of_flowcharts() -> KernelSet {
    let mut kernels = KernelSet::default();
    for name in ["algae-fish", "impact-oscillator", "pest-disease", "pulse-vaccination"] {
        for command in [Command::Ensemble, Command::Map, Command::Existence, Command::Bifurcation] {
            let job = Job {
                command,
                scenario: Scenario::bundled(name).unwrap().source.text,
                set: Vec::new(),
                grid: Grid::new(Vec::new()).unwrap(),
                device: Device::Gpu,
                settings: Settings {
                    pulses: (command == Command::Ensemble).then_some(3),
                    ..Settings::default()
                },
            };
            let setup = job.setup().unwrap();
            let study = tiled(&job, &setup);
            let system = job.system(&setup, study.needs(&setup.model)).unwrap();
            let implicit = (name == "impact-oscillator").then_some((Float::F64, false, Stepping::Implicit));
            let explicit =
                [(Float::F32, false, Stepping::UntilStiff), (Float::F64, true, Stepping::UntilStiff)];
            for (float, is_redo, stepping) in explicit.into_iter().chain(implicit) {
                let (accuracy, tuning) = (
                    Accuracy { float, rtol: 1e-6, is_redone: float == Float::F32, stepping },
                    job.tuning(1e-6),
                );
                let has_card_budget = float == Float::F64;
                let specification = Specification {
                    has_host: false,
                    system: &system,
                    settings: &job.settings,
                    accuracy,
                    tuning,
                    is_redo,
                    has_card_budget,
                };
                kernels.add(&system, &flowchart(&*study, specification));
            }
        }
    }
    kernels
}

#[test]
fn every_flowchart_translates_to_spirv_metal_and_hlsl() {
    kernels_of_flowcharts().assert_they_translate();
}

#[test]
#[ignore = "needs spirv-val, clang and glslang; scripts/test runs it"]
fn every_flowchart_compiles_as_spirv_metal_and_hlsl() {
    kernels_of_flowcharts().assert_they_compile();
}
