//! A quick test of a device's arithmetic, in one number format.
//!
//! Fast-math may reorder the double-float sums that keep late times accurate, and remove the tests for NaN and infinity.
//! Also, Vulkan guarantees for f64 only the accuracy of f32.

use wgpu::BufferUsages as Usages;
use wgpu::util::{BufferInitDescriptor, DeviceExt};

use super::connection::Connection;
use super::source::{Binding, Kernel, arithmetic};
use super::wgsl;
use crate::compiler::delicate_arithmetic;
use crate::engine::real::Real;
use crate::expr::{Float, Var};
use crate::record::Field;

/// The number of sets of inputs. One is not enough, since a reordered sum may be right by luck.
const TRIALS: usize = 64;
const FREQUENCY: f64 = 1.0 / 3.0;
/// The bound on each error, in units of the format's epsilon. WGSL allows 11 for the exponentials that are tested.
const TOLERANCE: f64 = 16.0;
const GIVEN: usize = 6;
const TRIED: [&str; 9] = [
    "a phase at a late time",
    "the sine of a large angle",
    "a double-float sum",
    "the test for NaN",
    "the test for infinity",
    "a quotient",
    "a square root",
    "an exponential",
    "a logarithm",
];
const TRIAL_LENGTH: usize = GIVEN + TRIED.len();

/// The inputs of one trial, in the order of the fields of the shader's `Trial`.
fn given(trial: usize, float: Float) -> [f64; GIVEN] {
    let (time, angle) = (100_000.3 + 37.7 * trial as f64, 250.7 - 1.9 * trial as f64);
    let exponent = -angle * float.pick(1.0 / 64.0, 2.5);
    [0.0, time, 1e4 * float.epsilon(), angle, exponent, angle * float.pick(1e30, 1e300)]
}

/// The error of each of a trial's answers, scaled so that correct arithmetic gives a few epsilons.
fn errors(trial: &[f64], float: Float) -> [f64; TRIED.len()] {
    let (&[_, time, rest, angle, exponent, huge], answers) =
        trial.split_first_chunk().expect("it is a trial");
    let (turns, relative) = (FREQUENCY * (time + rest), |k: usize, exact: f64| answers[k] / exact - 1.0);
    let phase_error = answers[0] - turns - (answers[0] - turns).round();
    [
        // The product of frequency and time is exact only in f32. In f64 the error is taken relative to that product.
        phase_error / float.pick(1.0, turns),
        answers[1] - angle.sin(),
        relative(2, rest),
        relative(3, 1.0),
        relative(4, 1.0),
        relative(5, time / angle),
        relative(6, time.sqrt()),
        relative(7, exponent.exp()),
        relative(8, huge.ln()),
    ]
}

pub fn kernel(float: Float) -> Kernel {
    let place = |var: Var| match Field::of(var) {
        Field::Time => "trial.time".into(),
        Field::TimeLo => "trial.time_lo".into(),
        Field::Z => "trial.angle".into(),
        _ => format!("trial.answers[{}]", var.index),
    };
    let parts = [
        &arithmetic(float),
        &format!("const ON_LAVAPIPE = false;\nconst TRIALS = {TRIALS};\nconst ANSWERS = {};", TRIED.len()),
        include_str!("../../../shaders/self_check.wgsl"),
        &wgsl::function("generated", &delicate_arithmetic(FREQUENCY, float), float, &place),
    ];
    Kernel::new(parts.join("\n"), float, vec![Binding::RowsOut])
}

/// Runs the check, and names the first operation that the device computes wrongly, if any.
pub fn fault(connection: &Connection, kernel: &Kernel) -> Result<Option<&'static str>, String> {
    let float = kernel.float;
    let trials = float.pick(run::<f32> as fn(_, _) -> _, run::<f64>)(connection, kernel)?;
    let is_right = |k: usize| {
        trials.chunks(TRIAL_LENGTH).all(|trial| errors(trial, float)[k].abs() < TOLERANCE * float.epsilon())
    };
    Ok((0..TRIED.len()).find(|&k| !is_right(k)).map(|k| TRIED[k]))
}

/// Runs the kernel, and returns each trial's inputs followed by its answers.
fn run<R: Real>(connection: &Connection, kernel: &Kernel) -> Result<Vec<f64>, String> {
    let unanswered = |trial| given(trial, R::FLOAT).into_iter().chain([0.0; TRIED.len()]);
    let trials: Vec<R> = (0..TRIALS).flat_map(unanswered).map(R::of).collect();
    let (device, contents) = (&connection.device, bytemuck::cast_slice::<R, u8>(&trials));
    let [on_device, download] = [Usages::STORAGE | Usages::COPY_SRC, Usages::MAP_READ | Usages::COPY_DST]
        .map(|usage| device.create_buffer_init(&BufferInitDescriptor { label: None, contents, usage }));
    let pipeline = connection.pipelines.get(kernel);
    let (binding, resource) = (Binding::RowsOut.number(), on_device.as_entire_binding());
    let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(0),
        entries: &[wgpu::BindGroupEntry { binding, resource }],
    });

    let mut encoder = device.create_command_encoder(&Default::default());
    let mut pass = encoder.begin_compute_pass(&Default::default());
    pass.set_pipeline(&pipeline);
    pass.set_bind_group(0, &group, &[]);
    pass.dispatch_workgroups(1, 1, 1);
    drop(pass);
    encoder.copy_buffer_to_buffer(&on_device, 0, &download, 0, download.size());
    let submission = connection.queue.submit([encoder.finish()]);
    download.map_async(wgpu::MapMode::Read, .., drop);
    connection.wait_for(submission)?;
    let view = download.get_mapped_range(..).map_err(|cause| cause.to_string())?;
    if *view == *contents {
        return Err("its answer did not come back".into());
    }
    Ok(bytemuck::cast_slice::<u8, R>(&view).iter().map(|&value| value.into()).collect())
}
