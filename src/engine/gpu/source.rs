//! Assembles the WGSL of a flowchart's kernels. No name or other text from the user's model appears in it.

use super::commands::GROUP_SIZE;
use super::integrator;
use super::pace::{FULL_ROUND_INTERVAL, MIN_ATTEMPTS, SPARSE_ATTEMPTS, WIDE_QUEUE, max_attempts};
use super::rule::rule_function;
use super::variant::Target;
use crate::compiler::System;
use crate::engine::flowchart::slot_offset;
use crate::engine::handover::{CARD_BUDGET, SEGMENT_CHARGE};
use crate::engine::histogram::MAX_DOUBLINGS;
use crate::engine::{BINS, Exit, Flowchart, Method, Problem, SUCCESSOR, Stage};
use crate::error::{Error, Result};
use crate::expr::{Float, Routine};
use crate::record::{Field, Status};

macro_rules! shaders {
    ($($name:literal),*) => {
        concat!($(include_str!(concat!("../../../shaders/", $name, ".wgsl")), "\n"),*)
    };
}

/// The estimated cost of reading or writing one value of a slot, in arithmetic operations.
const ACCESS_COST: usize = 10;

/// A buffer that is bound to a kernel. The shaders declare each at the binding index that `number` gives.
#[derive(Clone, Copy)]
pub enum Binding {
    Stage { is_uniform: bool },
    Control,
    Entries,
    Slots,
    GroupAttempts,
    Orders,
    Workgroups,
    Columns,
    RowsIn,
    RowsOut,
}

impl Binding {
    pub fn number(self) -> u32 {
        match self {
            Self::Stage { .. } => 0,
            Self::Control => 1,
            Self::Entries => 2,
            Self::Slots => 3,
            Self::GroupAttempts => 4,
            Self::Orders => 5,
            Self::Workgroups | Self::Columns => 6,
            Self::RowsIn | Self::RowsOut => 7,
        }
    }

    pub fn kind(self) -> wgpu::BufferBindingType {
        match self {
            Self::Stage { is_uniform: true } => wgpu::BufferBindingType::Uniform,
            Self::Stage { .. } | Self::Columns => wgpu::BufferBindingType::Storage { read_only: true },
            _ => wgpu::BufferBindingType::Storage { read_only: false },
        }
    }
}

pub struct Kernel {
    pub source: String,
    pub float: Float,
    pub entry_point: &'static str,
    pub bindings: Vec<Binding>,
    /// The number of threads that serve one slot.
    pub threads: usize,
    /// The estimated cost of serving one slot, in units of a step attempt. It excludes the step attempts themselves.
    pub cost: f64,
}

impl Kernel {
    pub fn new(source: String, float: Float, bindings: Vec<Binding>) -> Self {
        Self { source, float, entry_point: "main", bindings, threads: 1, cost: 1.0 }
    }
}

pub struct Kernels {
    pub admit: Kernel,
    pub schedule: Kernel,
    pub stages: Vec<Kernel>,
    pub operations_per_attempt: usize,
}

impl Kernels {
    pub fn new(system: &System, flowchart: &Flowchart, target: Target) -> Self {
        use Binding::{Columns, GroupAttempts, Orders, RowsIn, RowsOut, Workgroups};
        let writer = Writer { system, flowchart, target };
        let operations_per_attempt = Problem::new(system, flowchart.main_method()).operations_per_attempt();
        let in_attempts = |operations: usize| operations as f64 / operations_per_attempt as f64;
        let transfer = |entry_point, rows| Kernel {
            entry_point,
            ..writer.kernel(shaders!("orders", "transfer"), &[Orders, Columns, rows])
        };
        let stage = |stage: &Stage| match stage {
            Stage::Host(_) | Stage::Report { .. } => {
                unreachable!("a card's flowchart does not call the host")
            }
            Stage::Exit(_) => transfer("release", RowsOut),
            Stage::Integrate(segment) => Kernel {
                cost: in_attempts(
                    2 * ACCESS_COST * system.layout.elements(segment.method.mode, Field::is_recorded).len(),
                ),
                ..writer.kernel(&writer.integrator(segment.method), &[GroupAttempts])
            },
            Stage::Rule(routine) => Kernel {
                cost: in_attempts(routine.program.nodes.len() + 2 * ACCESS_COST * routine.targets.len()),
                ..writer.kernel_on("vec4<real>", &writer.rule(routine), &[])
            },
            Stage::Count { .. } => Kernel {
                threads: system.layout.reported(),
                cost: in_attempts(
                    4 * ACCESS_COST * system.layout.reported() * flowchart.samples.capacity.max(BINS),
                ),
                ..writer.kernel(&writer.histogram(), &[])
            },
        };
        let segments = flowchart.stages.iter().filter_map(Stage::method).count();
        let [crowded_attempts, max_attempts] =
            max_attempts(operations_per_attempt, segments, flowchart.float);
        let limits = [
            ("STAGES", flowchart.stages.len()),
            ("MIN_ATTEMPTS", MIN_ATTEMPTS),
            ("MAX_ATTEMPTS", max_attempts),
            ("CROWDED_ATTEMPTS", crowded_attempts),
            ("SPARSE_ATTEMPTS", SPARSE_ATTEMPTS),
            ("WIDE_QUEUE", WIDE_QUEUE),
            ("FULL_ROUND_INTERVAL", FULL_ROUND_INTERVAL),
        ];
        Self {
            admit: transfer("admit", RowsIn),
            schedule: writer
                .kernel(&(constants(&limits) + shaders!("orders", "schedule")), &[Orders, Workgroups]),
            stages: flowchart.stages.iter().map(stage).collect(),
            operations_per_attempt,
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Kernel> {
        self.stages.iter().chain([&self.admit, &self.schedule])
    }
}

/// The WGSL of the kernel that does most of a flowchart's work on a card.
pub fn wgsl_of_main_segment(system: &System, flowchart: &Flowchart) -> String {
    let writer = Writer { system, flowchart, target: Target::Card };
    writer.kernel(&writer.integrator(flowchart.main_method()), &[]).source
}

struct Writer<'a> {
    system: &'a System,
    flowchart: &'a Flowchart,
    target: Target,
}

impl Writer<'_> {
    /// A kernel made of the prelude that all kernels share, followed by `body`. `bindings` are added to the shared ones.
    fn kernel(&self, body: &str, bindings: &[Binding]) -> Kernel {
        self.kernel_on("real", body, bindings)
    }

    /// Like `kernel`, but the slot buffer is declared as an array of the WGSL type `element`.
    fn kernel_on(&self, element: &str, body: &str, bindings: &[Binding]) -> Kernel {
        let (layout, flowchart) = (&self.system.layout, self.flowchart);
        let counts = [
            ("GROUP_SIZE", GROUP_SIZE),
            ("SLOT_LENGTH", flowchart.slot_length(layout)),
            ("FIRST_SAMPLE", layout.record_length() + flowchart.samples.first_sample),
        ];
        // Lavapipe would compile the kernel again for each value of a uniform.
        let is_uniform = self.target == Target::Card;
        let space = if is_uniform { "uniform" } else { "storage, read" };
        let lines = [
            &arithmetic(flowchart.float),
            &constants(&counts),
            &format!("const ON_LAVAPIPE = {};", self.target == Target::Lavapipe),
            &format!("@group(0) @binding(0) var<{space}> stage: Stage;"),
            &format!("alias Element = {element};"),
            shaders!("queues"),
            body,
        ];
        let shared = [Binding::Stage { is_uniform }, Binding::Control, Binding::Entries, Binding::Slots];
        Kernel::new(lines.join("\n"), flowchart.float, [&shared, bindings].concat())
    }

    fn rule(&self, routine: &Routine) -> String {
        rule_function(routine, &self.system.layout, self.flowchart.float) + "\n" + shaders!("rule")
    }

    fn histogram(&self) -> String {
        let (layout, area) = (&self.system.layout, self.flowchart.samples);
        let counts = [
            ("REPORTED", layout.reported()),
            ("BINS", BINS),
            ("COUNT_PLACE", layout.start(Field::Count)),
            ("SAMPLE_WIDTH", layout.sample),
            ("MAX_SAMPLES", area.capacity),
            ("MAX_DOUBLINGS", MAX_DOUBLINGS),
            ("FIRST_HISTOGRAM", layout.record_length() + area.first_histogram),
        ];
        constants(&counts) + shaders!("histogram")
    }

    fn integrator(&self, method: Method) -> String {
        let layout = &self.system.layout;
        let counts = [
            ("STEPS_PLACE", layout.start(Field::Steps)),
            ("SUCCESSOR_PLACE", slot_offset(layout, SUCCESSOR)),
            ("CARD_BUDGET_PLACE", slot_offset(layout, CARD_BUDGET)),
            ("SAMPLE_WIDTH", layout.sample),
            ("SEGMENT_CHARGE", SEGMENT_CHARGE),
            ("LONG_EXIT", Exit::Long.stage().0),
            ("RUNNING", Status::Running as usize),
            ("OUT_OF_STEPS", Status::OutOfSteps as usize),
        ];
        let parts = [
            &constants(&counts),
            &format!("const HAS_CARD_BUDGET = {};", self.flowchart.has_card_budget),
            &integrator::functions(self.system, self.flowchart, method, self.target),
            shaders!("integrate"),
        ];
        parts.join("\n")
    }
}

/// The WGSL that every kernel begins with: the type `real`, and the elementary functions in that format.
pub fn arithmetic(float: Float) -> String {
    float.pick(shaders!("f32"), shaders!("f64")).into()
}

fn constants(counts: &[(&str, usize)]) -> String {
    counts.iter().map(|(name, count)| format!("const {name} = {count};\n")).collect()
}

/// A kernel's SPIR-V, for tools that inspect it.
pub fn spirv(wgsl: &str) -> Result<Vec<u32>> {
    let (module, info) = validated(wgsl)?;
    let options = naga::back::spv::Options { force_loop_bounding: false, ..Default::default() };
    naga::back::spv::write_vec(&module, &info, &options, None).map_err(not_translated)
}

pub(super) fn validated(wgsl: &str) -> Result<(naga::Module, naga::valid::ModuleInfo)> {
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    let module =
        naga::front::wgsl::parse_str(wgsl).map_err(|cause| not_translated(cause.emit_to_string(wgsl)))?;
    let info = Validator::new(ValidationFlags::all(), Capabilities::FLOAT64).validate(&module);
    let info = info.map_err(|cause| not_translated(cause.emit_to_string(wgsl)))?;
    Ok((module, info))
}

fn not_translated(cause: impl std::fmt::Display) -> Error {
    Error::Run(format!("the kernel cannot be translated, which is a fault of pulsemap's: {cause}"))
}
