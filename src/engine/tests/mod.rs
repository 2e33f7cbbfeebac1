//! Tests of the engines' contract, each written once and run on every engine and format.

mod inexact;
mod switches;

use std::sync::Arc;

use super::gpu::{Card, Gpu, Variant, adapters};
use super::*;
use crate::compiler::{Needs, System};
use crate::expr::{Float, Formula, Graph};
use crate::record::{Field, Layout, Mode, NEVER, Status, Trajectory};
use crate::scenario::{Scenario, Source};
use switches::piecewise_linear_models_match_their_exact_solutions;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Cpu(Float),
    /// The processor's baseline instructions, in place of its widest.
    Baseline,
    /// The kernel as a card gets it, whatever the adapter.
    Gpu(Float),
    /// The same, with the worst arithmetic that a card may have.
    Inexact(Float),
    /// The kernel as this adapter gets it.
    Adapter,
    Reference,
}

impl Kind {
    fn float(self) -> Float {
        match self {
            Self::Cpu(float) | Self::Gpu(float) | Self::Inexact(float) => float,
            Self::Baseline | Self::Adapter => Float::F32,
            Self::Reference => Float::F64,
        }
    }

    fn tuning(self) -> Tuning {
        Tuning { rtol: self.float().pick(1e-6, 1e-11), atol: 0.0, max_step: None, fixed_step: None }
    }
}

pub(super) struct Engine {
    pub processor: Arc<dyn Processor>,
    pub float: Float,
    pub tuning: Tuning,
}

/// A flowchart of one segment and its exit. A point comes with its successor, and then its record.
pub(super) fn one_segment(layout: &Layout, method: Method) -> Flowchart {
    let segment = Stage::Integrate(Segment { method, on_stall: Exit::Finished.stage() });
    Flowchart {
        float: method.float,
        stages: vec![segment, Stage::Exit(layout.elements(method.mode, Field::is_mutable))],
        entry: [vec![SUCCESSOR], layout.elements(method.mode, Field::is_recorded)].concat(),
        memory: SUCCESSOR.index + 1,
        samples: SampleArea::default(),
        has_card_budget: false,
    }
}

pub(super) struct Bench {
    pub system: Arc<System>,
    rows: Vec<Vec<f64>>,
}

impl Bench {
    /// A scenario's text or bundled name, with a row of values for some of its names at each point.
    pub fn new(scenario: &str, names: &[&str], rows: &[Vec<f64>]) -> Self {
        let scenario =
            Scenario::bundled(scenario).or_else(|_| Scenario::parse("", Source::new("", scenario))).unwrap();
        let section = (0..scenario.model.pulses.len()).take(1).collect();
        let needs = Needs {
            section,
            until: true,
            tangent: true,
            recurrence: true,
            statistics: true,
            ..Needs::default()
        };
        let system = Arc::new(System::new(&scenario.model, names, needs).unwrap());
        Self { rows: rows.to_vec(), system }
    }

    fn engine(&self, kind: Kind, tuning: Tuning) -> Engine {
        let processor: Arc<dyn Processor> = match kind {
            Kind::Cpu(_) => Arc::new(Cpu::new().unwrap()),
            Kind::Baseline => Arc::new(Cpu { level: fearless_simd::Level::baseline() }),
            Kind::Gpu(_) => Arc::new(Gpu::new(card_for(Variant::Card))),
            Kind::Inexact(_) => Arc::new(Gpu::new(card_for(Variant::Inexact))),
            Kind::Adapter => Arc::new(Gpu::new(card())),
            Kind::Reference => Arc::new(Reference::default()),
        };
        Engine { processor, float: kind.float(), tuning }
    }

    /// Every point at its start, ready to go to a time or a count of pulses.
    pub fn trajectories(&self, until: f64, pulses: f64) -> Vec<Trajectory<'_>> {
        let start = |row: &Vec<f64>| {
            let mut trajectory = self.system.start(&self.system.inputs_at(row));
            trajectory.set(Field::Goal, pulses);
            trajectory.set(Field::StepsLeft, 1e6);
            trajectory.set_wait(0, until);
            trajectory
        };
        self.rows.iter().map(start).collect()
    }

    pub fn integrate(
        &self,
        engine: &Engine,
        mode: Mode,
        trajectories: &mut [Trajectory],
    ) -> crate::error::Result<()> {
        let (layout, &Engine { float, tuning, .. }) = (&self.system.layout, engine);
        let scheme = if trajectories[0].is_implicit() { Scheme::Rodas } else { Scheme::DormandPrince };
        let flowchart = one_segment(layout, Method { scheme, mode, float, tuning, allows_depth: false });
        let entry = |trajectory: &Trajectory| {
            let record = flowchart.entry[1..].iter().map(|&var| trajectory.record()[layout.offset(var)]);
            [Exit::Finished.stage().0 as f64].into_iter().chain(record).collect()
        };
        let entries = trajectories.iter().map(entry).collect();
        let runner = engine.processor.runner(self.system.clone(), Arc::new(flowchart));
        for (trajectory, completion) in
            trajectories.iter_mut().zip(run_to_completion(&*runner, entries, &|| Ok(()))?)
        {
            for (var, value) in layout.elements(mode, Field::is_mutable).into_iter().zip(completion.row) {
                trajectory.record_mut()[layout.offset(var)] = value;
            }
        }
        Ok(())
    }

    fn integrated(&self, kind: Kind, tuning: Tuning, until: f64, pulses: f64) -> Vec<Trajectory<'_>> {
        let mut trajectories = self.trajectories(until, pulses);
        self.integrate(&self.engine(kind, tuning), Mode::Plain, &mut trajectories).unwrap();
        trajectories
    }
}

pub(super) fn card() -> Arc<Card> {
    card_for(Variant::Usual)
}

pub(super) fn card_for(variant: Variant) -> Arc<Card> {
    Card::open_for(
        variant,
        adapters().into_iter().next().expect("there is no adapter; scripts/test installs one"),
        Arc::new(|_: &str| ()),
    )
    .unwrap()
}

pub(super) fn algae_plane() -> Bench {
    let rows: Vec<Vec<f64>> =
        (0..200).map(|k| vec![0.05 + 0.9 * f64::from(k % 20) / 19.0, 0.8 * f64::from(k / 20)]).collect();
    Bench::new("algae-fish", &["p", "q"], &rows)
}

fn the_method_has_its_order(kind: Kind) {
    // A limit cycle's radius and angle are known in closed form.
    let model = "initial = { x = 0.5, y = 0 }\nequations = { x = \"x*(1 - x^2 - y^2) - 3*y\", y = \"y*(1 - x^2 - y^2) + 3*x\" }";
    let (bench, radius) = (Bench::new(model, &["y"], &[vec![0.0]]), (1.0 + 3.0 * (-4f64).exp()).powf(-0.5));
    let error = |steps: f64| {
        let end =
            &bench.integrated(kind, Tuning { fixed_step: Some(2.0 / steps), ..kind.tuning() }, 2.0, NEVER)[0];
        (end.value(0) - radius * 6f64.cos()).hypot(end.value(1) - radius * 6f64.sin())
    };
    // f32 has digits only for long steps, at which the next order's term is still the larger.
    let (steps, orders) = match kind {
        Kind::Reference => (12.0, 9.3..10.7),
        _ => kind.float().pick((12.0, 4.8..6.8), (256.0, 4.8..5.2)),
    };
    let measured = (error(steps) / error(2.0 * steps)).log2();
    assert!(orders.contains(&measured), "the order is {measured}");
}

/// On a limit cycle that is seen from a turning frame, so that the rates depend on time too.
fn the_implicit_method_has_its_order(kind: Kind) {
    let model = "initial = { x = 0.5, y = 0 }\ndefinitions = { g = \"1 - x^2 - y^2\", w = \"3 + cos(t)\" }\n\
                 equations = { x = \"g*x - w*y\", y = \"g*y + w*x\" }";
    let (bench, radius) = (Bench::new(model, &["y"], &[vec![0.0]]), (1.0 + 3.0 * (-4f64).exp()).powf(-0.5));
    let error = |steps: f64| {
        let (mut ends, angle) = (bench.trajectories(2.0, NEVER), 6.0 + 2f64.sin());
        ends[0].set_implicit(true);
        let engine = bench.engine(kind, Tuning { fixed_step: Some(2.0 / steps), ..kind.tuning() });
        bench.integrate(&engine, Mode::Plain, &mut ends).unwrap();
        (ends[0].value(0) - radius * angle.cos()).hypot(ends[0].value(1) - radius * angle.sin())
    };
    // In the reference, the terms beyond order 7 are the larger for as long as f64 has digits.
    let (steps, orders) = if kind == Kind::Reference { (24.0, 7.0..8.5) } else { (256.0, 3.9..4.1) };
    let measured = (error(steps) / error(2.0 * steps)).log2();
    assert!(orders.contains(&measured), "the order is {measured}");
}

#[test]
fn the_implicit_methods_have_their_orders() {
    [Kind::Cpu(Float::F64), Kind::Reference].into_iter().for_each(the_implicit_method_has_its_order);
}

#[test]
#[ignore = "needs an adapter with f64; scripts/test runs it"]
fn the_implicit_method_has_its_order_in_gpu_f64() {
    the_implicit_method_has_its_order(Kind::Gpu(Float::F64));
}

fn a_pulse_is_located_to_the_tolerance(kind: Kind) {
    let model = "parameters.level = 0\ninitial = { x = 0, v = 1 }\nequations = { x = \"v\", v = \"-x\" }\npulse = [{ when = \"x >= level\" }]";
    let levels: Vec<Vec<f64>> = (1..40).map(|k| vec![f64::from(k) / 41.0]).collect();
    for (trajectory, level) in
        Bench::new(model, &["level"], &levels).integrated(kind, kind.tuning(), NEVER, 1.0).iter().zip(&levels)
    {
        let error = (trajectory.time() - level[0].asin()) * level[0].asin().cos();
        assert!(error.abs() < 5.0 * kind.tuning().rtol, "{error:e} at level {level:?}");
    }
}

/// Through thresholds, moving walls, timed pulses and forcing, from seeded starts in seeded directions.
fn tangents_match_differences(kind: Kind) {
    const SPACING: f64 = 1e-6;
    let walls = "initial = { x = -0.5, v = 0 }\nequations = { x = \"v\", v = \"1 - 0.1*v + 0.3*cos(2*t)\" }\n\
                 pulse = [{ when = \"x >= 0.05*sin(t)\", set = { v = \"-0.9*v - 0.3 + 0.1*sin(t)\" } }]";
    let relay = "initial = { x = 0, v = 0 }\nequations = { x = \"v\", v = \"cos(t) - x - 0.4*sign(v - 0.3*x) + floor(x)\" }\n\
                 pulse = [{ when = \"x >= 0.2 and v > 0 or mod(t, 5) > 4.5\", set = { v = \"0.8*v + 0.1*t\" } },\n\
                 { when = \"v >= 0.9\", set = { x = \"x - 0.1*v\" }, cascade = true }]";
    let models: [(&str, &[&str], &[f64]); 7] = [
        ("algae-fish", &["A", "F"], &[0.1, 0.1]),
        ("izhikevich", &["v", "u"], &[-50.0, -3.0]),
        ("lorenz", &["x", "y", "z"], &[5.0, 5.0, 20.0]),
        ("pest-disease", &["x", "y", "z", "q"], &[0.1, 0.2, 0.3, 0.4]),
        (walls, &["x", "v"], &[-0.5, 0.1]),
        ("buck-converter", &["v", "i"], &[12.0, 0.55]),
        (relay, &["x", "v"], &[-0.5, 0.4]),
    ];
    let mut random = fastrand::Rng::with_seed(7);
    for (model, names, centre) in models {
        let rows: Vec<Vec<f64>> =
            (0..6).map(|_| centre.iter().map(|value| value * (0.9 + 0.2 * random.f64())).collect()).collect();
        let bench = Bench::new(model, names, &rows);
        let mut trajectories = bench.trajectories(NEVER, 3.0);
        trajectories
            .iter_mut()
            .for_each(|trajectory| trajectory.tangent_mut().fill_with(|| random.f64() - 0.5));
        let [ahead, behind] = [SPACING, -SPACING].map(|spacing| {
            let mut moved = trajectories.clone();
            for trajectory in &mut moved {
                (0..names.len()).for_each(|i| trajectory[Field::Y][i] += spacing * trajectory.tangent()[i]);
            }
            let exact = Tuning { rtol: 1e-13, ..kind.tuning() };
            bench.integrate(&bench.engine(Kind::Reference, exact), Mode::Plain, &mut moved).unwrap();
            moved
        });
        bench.integrate(&bench.engine(kind, kind.tuning()), Mode::Tangent, &mut trajectories).unwrap();
        for (trajectory, (ahead, behind)) in trajectories.iter().zip(ahead.iter().zip(&behind)) {
            let differences =
                ahead.coordinates().iter().zip(behind.coordinates()).map(|(a, b)| (a - b) / (2.0 * SPACING));
            let size = trajectory.get(Field::LogNorm).exp();
            let error: f64 = differences
                .zip(trajectory.tangent())
                .map(|(difference, tangent)| (difference - size * tangent).abs())
                .sum();
            assert!(
                error < kind.float().pick(2e-3, 1e-5) * size + 1e-6,
                "{model}: off by {error:e} in {size:e}"
            );
        }
    }
}

/// Each function is applied by a reset, to arguments that the compiler cannot see.
fn functions_are_right_on_awkward_arguments(kind: Kind) {
    #[rustfmt::skip]
    const CALLS: [&str; 29] = [
        "exp(a)", "ln(a)", "log10(a)", "sqrt(a)", "sin(a)", "cos(a)", "tan(a)", "asin(a)", "acos(a)", "atan(a)", "atan2(a, b)",
        "sinh(a)", "cosh(a)", "tanh(a)", "abs(a)", "sign(a)", "min(a, b)", "max(a, sqrt(b))", "floor(a)", "floor(a/b)", "mod(a, b)",
        "step(a)", "if(a > 0, sqrt(a), b)", "a^b", "a^3", "a^-2", "a^1.5", "2^a", "a/b",
    ];
    const ARGUMENTS: [f32; 18] = [
        0.0, 1e-12, -1e-4, 0.3, -0.5, 0.999, 1.0, -1.0, 1.5, -2.0, 3.0, 7.0, -21.0, 41.0, 82.0, 100.0,
        -100.0, 250.0,
    ];
    let each = |line: &dyn Fn(usize) -> String| (0..CALLS.len()).map(line).collect::<String>();
    let zeros = each(&|i| format!(", f{i} = 0"));
    let set = each(&|i| format!(", f{i} = \"{}\"", CALLS[i]));
    let model = format!(
        "initial = {{ a = 0, b = 0{zeros} }}\nequations = {{ a = 0, b = 0{zeros} }}\npulse = [{{ at = [0], set = {{ a = 0{set} }} }}]"
    );
    let rows: Vec<Vec<f64>> =
        ARGUMENTS.iter().flat_map(|&a| ARGUMENTS.map(|b| vec![a.into(), b.into()])).collect();
    let bench = Bench::new(&model, &["a", "b"], &rows);
    let (float, graph, mut faults) = (kind.float(), Graph::default(), Vec::new());
    for (trajectory, row) in bench.integrated(kind, kind.tuning(), NEVER, 1.0).iter().zip(&rows) {
        for (i, call) in CALLS.iter().enumerate() {
            let expected = Formula::parse(call)
                .unwrap()
                .build(&graph, &|name| graph.constant(row[usize::from(name == "b")]))
                .value()
                .unwrap();
            let found = trajectory.value(2 + i);
            // An exponential magnifies the rounding of its argument, and a remainder that of its quotient.
            let conditioning = if call.contains("mod") {
                row[0].abs() + row[1].abs()
            } else {
                expected.abs() * (1.0 + expected.abs().ln().abs()).min(700.0)
            };
            let slack = 8.0
                * float.epsilon()
                * (conditioning + if call.contains('l') || call.contains("cos(") { 1.0 } else { 0.0 })
                + float.tiny();
            let has_no_digits = call.contains('b')
                && (call.contains("mod") || call.contains("floor"))
                && !(row[0] / row[1]).abs().lt(&1e3);
            // A quotient within rounding of a whole number may fall on either side of it.
            let quotient = row[0] / row[1];
            let jump = if call.contains("mod") { row[1].abs() } else { 1.0 };
            let is_on_an_edge = (call.contains("mod") || call.contains("floor(a/"))
                && row[1].fract() != 0.0
                && (quotient - quotient.round()).abs() <= 8.0 * float.epsilon() * quotient.abs()
                && ((found - expected).abs() - jump).abs() <= slack;
            let is_too_large =
                expected.abs() > float.pick(1e38, 1e307) && (found - expected).is_nan() | found.is_infinite();
            let is_right = (found - expected).abs() <= slack
                || found == expected
                || (found.is_nan() && expected.is_nan());
            faults.extend(
                (!(is_right || has_no_digits || is_on_an_edge || is_too_large))
                    .then(|| format!("{call} at {row:?} is {found:e}, not {expected:e}")),
            );
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults[..faults.len().min(20)].join("\n"));
}

fn a_trajectory_can_stop_and_go_on(kind: Kind) {
    let bench = algae_plane();
    let (whole, mut trajectories, engine) = (
        bench.integrated(kind, kind.tuning(), NEVER, 3.0),
        bench.trajectories(NEVER, 3.0),
        bench.engine(kind, kind.tuning()),
    );
    let mut rounds = 0;
    while trajectories.iter().any(|trajectory| trajectory.status() != Status::Done) {
        for trajectory in trajectories.iter_mut().filter(|trajectory| trajectory.status() != Status::Done) {
            trajectory.set(Field::StepsLeft, 11.0);
            trajectory.set_status(if rounds == 0 { Status::AtEvent } else { Status::Running });
        }
        bench.integrate(&engine, Mode::Plain, &mut trajectories).unwrap();
        rounds += 1;
    }
    assert!(rounds > 2);
    for (parted, whole) in trajectories.iter().zip(&whole) {
        assert_eq!((parted.coordinates(), parted.time()), (whole.coordinates(), whole.time()));
    }
}

/// Lost efficiency shows here without a stopwatch. Rounding differs a little between processors and drivers.
fn step_counts_are_as_pinned(kind: Kind) {
    let per_point = |bench: &Bench, tuning, until, pulses| {
        let trajectories = bench.integrated(kind, tuning, until, pulses);
        trajectories.iter().map(|trajectory| trajectory.get(Field::Steps)).sum::<f64>()
            / trajectories.len() as f64
    };
    let lorenz = Bench::new("lorenz", &["rho"], &(0..=21).map(|rho| vec![rho.into()]).collect::<Vec<_>>());
    let loose = Tuning { rtol: 1e-5, ..kind.tuning() };
    let found = [
        per_point(&algae_plane(), loose, NEVER, 8.0),
        per_point(&lorenz, Tuning { atol: 1e-5, ..loose }, 1.0, NEVER),
    ];
    let pinned = if kind == Kind::Reference { [45.7, 12.5] } else { [72.7, 24.8] };
    assert!(found.iter().zip(pinned).all(|(found, pinned)| (found / pinned - 1.0).abs() < 0.03), "{found:?}");
}

macro_rules! on_every_engine {
    ($($test:ident),*) => {
        on_every_engine!(@each [$($test),*]
            cpu_f32 = Kind::Cpu(Float::F32);
            cpu_f64 = Kind::Cpu(Float::F64);
            cpu_baseline = Kind::Baseline;
            reference = Kind::Reference;
            #[ignore = "needs an adapter; scripts/test runs it"] gpu_f32 = Kind::Gpu(Float::F32);
            #[ignore = "needs an adapter; scripts/test runs it"] gpu_adapter = Kind::Adapter;
            #[ignore = "needs an adapter with f64; scripts/test runs it"] gpu_f64 = Kind::Gpu(Float::F64);
        );
    };
    (@each $tests:tt $($(#[$mark:meta])? $engine:ident = $kind:expr;)*) => {
        $(on_every_engine!(@one $tests [$(#[$mark])?] $engine = $kind);)*
    };
    (@one [$($test:ident),*] $marks:tt $engine:ident = $kind:expr) => {
        mod $engine {
            use super::*;
            $(on_every_engine!(@test $marks $test = $kind);)*
        }
    };
    (@test [$(#[$mark:meta])?] $test:ident = $kind:expr) => {
        #[test]
        $(#[$mark])?
        fn $test() {
            super::$test($kind);
        }
    };
}

on_every_engine!(
    the_method_has_its_order,
    a_pulse_is_located_to_the_tolerance,
    tangents_match_differences,
    functions_are_right_on_awkward_arguments,
    a_trajectory_can_stop_and_go_on,
    step_counts_are_as_pinned,
    piecewise_linear_models_match_their_exact_solutions
);
