//! Assembles the WGSL of a flowchart's kernels. No name or text of the user's enters it.

use super::commands::GROUP_SIZE;
use super::pace::{FULL_ROUND_INTERVAL, LEAST_TURNS, SPARSE_TURNS, WIDE_QUEUE, most_turns};
use super::rule::rule_function;
use super::unroll::unroll;
use super::wgsl::{function, is_scalar, variable};
use crate::compiler::{GuardTraits, System};
use crate::engine::flowchart::slot_offset;
use crate::engine::handover::{CARD_BUDGET, SEGMENT_CHARGE};
use crate::engine::histogram::MAX_DOUBLINGS;
use crate::engine::method::{Constants, MOST_ROUNDS, error_weight};
use crate::engine::rosenbrock::StepRow;
use crate::engine::tableau::{DENSE_WEIGHTS, ERROR_WEIGHTS, NODES, WEIGHTS};
use crate::engine::{BINS, Flowchart, Method, SUCCESSOR, Stage};
use crate::error::{Error, Result};
use crate::expr::{Float, Routine, Var};
use crate::record::{Cause, Doubt, Field, Mode, NEVER, Status};

macro_rules! shaders {
    ($($name:literal),*) => {
        concat!($(include_str!(concat!("../../../shaders/", $name, ".wgsl")), "\n"),*)
    };
}

/// An access to a slot takes as long as so many operations.
const ACCESS_COST: usize = 10;

/// What a kernel is tuned for.
#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Card,
    /// It runs every branch on every turn, and reads memory one thread at a time.
    Lavapipe,
}

/// What a kernel is given. The shaders declare each under its number.
#[derive(Clone, Copy)]
pub enum Binding {
    Stage { is_uniform: bool },
    Control,
    Entries,
    Slots,
    GroupTurns,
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
            Self::GroupTurns => 4,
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
    /// The threads that serve one slot, and what they cost together, in turns, beside any that they take.
    pub threads: usize,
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
    pub operations_per_turn: usize,
}

impl Kernels {
    pub fn new(system: &System, flowchart: &Flowchart, target: Target) -> Self {
        use Binding::{Columns, GroupTurns, Orders, RowsIn, RowsOut, Workgroups};
        let writer = Writer { system, flowchart, target };
        let operations_per_turn = flowchart.main_method().operations_per_turn(system);
        let in_turns = |operations: usize| operations as f64 / operations_per_turn as f64;
        let transfer = |entry_point, rows| Kernel {
            entry_point,
            ..writer.kernel(shaders!("orders", "transfer"), &[Orders, Columns, rows])
        };
        let stage = |stage: &Stage| match stage {
            Stage::Exit(_) => transfer("release", RowsOut),
            Stage::Integrate(segment) => Kernel {
                cost: in_turns(
                    2 * ACCESS_COST * system.layout.elements(segment.method.mode, Field::is_recorded).len(),
                ),
                ..writer.kernel(&writer.integrator(segment.method), &[GroupTurns])
            },
            Stage::Rule(routine) => Kernel {
                cost: in_turns(routine.program.nodes.len() + 2 * ACCESS_COST * routine.targets.len()),
                ..writer.kernel_on("vec4<real>", &writer.rule(routine), &[])
            },
            Stage::Count { .. } => Kernel {
                threads: system.layout.reported(),
                cost: in_turns(
                    4 * ACCESS_COST * system.layout.reported() * flowchart.samples.capacity.max(BINS),
                ),
                ..writer.kernel(&writer.histogram(), &[])
            },
        };
        let segments = flowchart.stages.iter().filter_map(Stage::method).count();
        let [crowded_turns, most_turns] = most_turns(operations_per_turn, segments, flowchart.float);
        let limits = [
            ("STAGES", flowchart.stages.len()),
            ("LEAST_TURNS", LEAST_TURNS),
            ("MOST_TURNS", most_turns),
            ("CROWDED_TURNS", crowded_turns),
            ("SPARSE_TURNS", SPARSE_TURNS),
            ("WIDE_QUEUE", WIDE_QUEUE),
            ("FULL_ROUND_INTERVAL", FULL_ROUND_INTERVAL),
        ];
        Self {
            admit: transfer("admit", RowsIn),
            schedule: writer
                .kernel(&(constants(&limits) + shaders!("orders", "schedule")), &[Orders, Workgroups]),
            stages: flowchart.stages.iter().map(stage).collect(),
            operations_per_turn,
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Kernel> {
        self.stages.iter().chain([&self.admit, &self.schedule])
    }
}

/// The kernel that does most of a flowchart's work on a card.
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
    /// What all kernels share, and then a body.
    fn kernel(&self, body: &str, bindings: &[Binding]) -> Kernel {
        self.kernel_on("real", body, bindings)
    }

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

    fn in_slot(&self, var: Var) -> String {
        format!("slots[base + {}u]", slot_offset(&self.system.layout, var))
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
        let (system, Method { mode, float, is_implicit, .. }) = (self.system, method);
        let mut counts = counts(system, mode);
        // A second attempt in each turn doubles the time to compile, so only the smallest kernels have one.
        // It could overrun a point's budget on a card, which f32 therefore must not have.
        let is_small =
            matches!(mode, Mode::Plain | Mode::Sampling) && float == Float::F32 && system.layout.states <= 4;
        counts.push(("EXTRA_ATTEMPTS", usize::from(self.target == Target::Lavapipe && is_small)));
        counts.extend([
            ("SUCCESSOR_PLACE", slot_offset(&system.layout, SUCCESSOR)),
            ("CARD_BUDGET_PLACE", slot_offset(&system.layout, CARD_BUDGET)),
            ("SEGMENT_CHARGE", SEGMENT_CHARGE),
            ("LONG_EXIT", self.flowchart.long_exit.map_or(0, |exit| exit.0)),
            ("FIRST_SLOPE_ROW", StepRow::FirstSlope as usize),
            ("ERROR_ROW", StepRow::Error as usize),
            ("END_ROW", StepRow::End as usize),
            ("LAST_SLOPE_ROW", StepRow::LastSlope as usize),
        ]);
        let mut lines = vec![constants(&counts), format!("const IS_IMPLICIT = {is_implicit};")];
        lines.push(format!("const HAS_CARD_BUDGET = {};", self.flowchart.long_exit.is_some()));
        lines.extend(traits(system, mode));
        let reals = real_constants(system, method).into_iter();
        lines.extend(reals.map(|(name, value)| format!("const {name}: real = {value:?};")));
        lines.extend(declarations(system, mode));
        lines.extend(self.transfers(mode));
        lines.extend(
            method
                .routines(system)
                .named()
                .into_iter()
                .map(|(name, routine)| function(name, routine, float, &variable)),
        );
        let body = shaders!(
            "integrate",
            "turn",
            "two_parts",
            "step",
            "control",
            "guards",
            "pulses",
            "tangent",
            "statistics"
        );
        lines.push(unroll(body, &counts));
        lines.push(unroll(
            if is_implicit { shaders!("rosenbrock") } else { shaders!("dormand_prince") },
            &counts,
        ));
        lines.push(
            if system.layout.has_rounds {
                shaders!("rounds")
            } else {
                "fn fire_in_rounds() -> bool { return true; }"
            }
            .into(),
        );
        lines.join("\n")
    }

    /// `load` and `store` move what every step uses; `load_cold` and `store_cold` what only pulses use.
    fn transfers(&self, mode: Mode) -> [String; 4] {
        let is_cold = |field: Field| self.target == Target::Card && field.is_for_events();
        // An autonomous system's shift is always zero, and a constant needs no register.
        let is_held =
            |field: Field| field.is_recorded() && !(field == Field::Shift && self.system.is_autonomous());
        let transfer = |name: &str, cold: bool, stores: bool| {
            let wanted =
                |field: Field| is_held(field) && is_cold(field) == cold && (!stores || field.is_mutable());
            let mut text = format!("\nfn {name}() {{\n");
            for var in self.system.layout.elements(mode, wanted) {
                let (to, from) = (variable(var), self.in_slot(var));
                text +=
                    &if stores { format!("    {from} = {to};\n") } else { format!("    {to} = {from};\n") };
            }
            text + "}"
        };
        [
            ("load", false, false),
            ("store", false, true),
            ("load_cold", true, false),
            ("store_cold", true, true),
        ]
        .map(|(name, cold, stores)| transfer(name, cold, stores))
    }
}

/// What every kernel begins with: its number format, and the functions of that.
pub fn arithmetic(float: Float) -> String {
    unroll(float.pick(shaders!("f32"), shaders!("f64")), &[])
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

fn counts(system: &System, mode: Mode) -> Vec<(&'static str, usize)> {
    let layout = &system.layout;
    let states_in = |wanted| if mode == wanted { layout.states } else { 0 };
    vec![
        ("LOGS", layout.logs),
        ("TRACKED", layout.tracked),
        ("WIDTH", layout.used(Field::Y, mode)),
        ("TANGENTS", states_in(Mode::Tangent)),
        ("INTEGRALS", states_in(Mode::Statistics)),
        ("OUTPUTS", if mode == Mode::Statistics { layout.measured_outputs() } else { 0 }),
        ("MEASURED", layout.used(Field::Min, mode)),
        ("ANCHORS", layout.used(Field::ReferencePoint, mode)),
        ("GUARDS", layout.guards),
        ("THRESHOLDS", system.guards.len()),
        ("MOST_ROUNDS", MOST_ROUNDS),
        ("GUARD_SLOTS", layout.guards.max(1)),
        ("CLOCKS", layout.clocks),
        ("DEPTHS", layout.used(Field::MinLog, mode)),
        ("SAMPLED", layout.used(Field::Sample, mode)),
    ]
}

fn traits(system: &System, mode: Mode) -> Vec<String> {
    // WGSL has no empty arrays, hence the spare element.
    let of_guards = |name: &str, has: fn(&GuardTraits) -> bool| {
        let values: String = system.guard_traits.iter().map(|guard| format!("{}, ", has(guard))).collect();
        format!("const {name} = array({values}false);")
    };
    let memories = (0..system.layout.tracked).map(|i| format!("{:?}, ", system.peak_memory(i)));
    vec![
        of_guards("BOTH_WAYS", |guard| guard.both_ways),
        of_guards("IS_SWITCH", |guard| guard.is_switch),
        of_guards("IS_EXIT", |guard| guard.is_exit),
        of_guards("SETS_OFF_PULSE", |guard| guard.sets_off_pulse),
        of_guards("CAN_GRAZE", |guard| guard.can_graze),
        format!("const IS_SETTLED = {};", system.layout.is_settled()),
        format!("const SWITCHES_IN_TIME = {};", system.switches_in_time()),
        format!("const HAS_NARROW_TERMS = {};", system.layout.narrow_terms > 0),
        format!("const PEAK_MEMORY = array<real, TRACKED>({});", memories.collect::<String>()),
        format!("const PROJECTS = {};", system.projects_tangent()),
        format!("const HAS_DEADLINE = {};", system.needs.until),
        format!("const HAS_FREE_PHASE = {};", system.layout.used(Field::Frequency, mode) > 0),
    ]
}

fn real_constants(system: &System, method: Method) -> Vec<(String, f64)> {
    let limits = Constants::new(method, system.layout.logs > 0).named();
    let mut reals: Vec<_> = limits.into_iter().map(|(name, value)| (name.to_uppercase(), value)).collect();
    reals.push(("ERROR_WEIGHT".into(), error_weight(&system.layout, method.tuning)));
    reals.push(("NEVER".into(), NEVER));
    reals.extend(Status::ALL.map(|status| (in_capitals(&format!("{status:?}")), status.code())));
    reals.extend(Doubt::ALL.map(|doubt| (in_capitals(&format!("{doubt:?}")), doubt.code())));
    reals.extend(Cause::ALL.map(|cause| (in_capitals(&format!("By{cause:?}")), cause.code())));
    for (i, row) in WEIGHTS.iter().enumerate() {
        let stage = i + 1;
        reals.extend(row.iter().enumerate().map(|(j, &weight)| (format!("A{stage}{}", j + 1), weight)));
        let columns = [("C", NODES[i]), ("E", ERROR_WEIGHTS[i]), ("D", DENSE_WEIGHTS[i])];
        reals.extend(columns.map(|(letter, value)| (format!("{letter}{stage}"), value)));
    }
    reals
}

/// `OutOfSteps` as `OUT_OF_STEPS`.
fn in_capitals(name: &str) -> String {
    let mut capitals = String::new();
    for letter in name.chars() {
        if letter.is_uppercase() && !capitals.is_empty() {
            capitals.push('_');
        }
        capitals.push(letter.to_ascii_uppercase());
    }
    capitals
}

fn declarations(system: &System, mode: Mode) -> Vec<String> {
    let declare = |&field: &Field| match is_scalar(field) {
        true => format!("var<private> {}: real;", field.name()),
        false => {
            format!("var<private> {}: array<real, {}>;", field.name(), system.layout.used(field, mode).max(1))
        }
    };
    Field::ALL
        .iter()
        .filter(|field| !field.is_outside_kernels() && !matches!(field, Field::Route | Field::Memory))
        .map(declare)
        .collect()
}
