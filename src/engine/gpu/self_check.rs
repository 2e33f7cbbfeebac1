//! A moment's trial of a device's arithmetic. Fast-math may reorder sums whose order keeps late times exact.

use wgpu::BufferUsages as Usages;
use wgpu::util::{BufferInitDescriptor, DeviceExt};

use super::card::Connection;
use super::wgsl;
use crate::engine::Field;
use crate::engine::system::delicate_arithmetic;
use crate::expr::{Float, Var};

/// A reordered sum may come out right at one value by luck.
const TRIALS: usize = 64;
const FREQUENCY: f64 = 1.0 / 3.0;
const TOLERANCE: f64 = 2e-6;
const TRIED: [&str; 4] =
    ["a phase at a late time", "the sine of a large angle", "a sum in two parts", "the test for NaN"];

type Values = [[f32; 4]; TRIALS];

/// For each trial: zero, which the compiler must not know; a late time in two parts; and a large angle.
fn trials() -> Values {
    std::array::from_fn(|k| [0.0, 100_000.3 + 37.7 * k as f32, 0.001_234, 250.7 - 1.9 * k as f32])
}

pub fn source() -> String {
    let place = |var: Var| match Field::of(var) {
        Field::Time => "given[1]".into(),
        Field::TimeRest => "given[2]".into(),
        Field::Z => "given[3]".into(),
        _ => format!("answers[{}]", var.index),
    };
    let files = concat!(
        include_str!("../../../shaders/f32.wgsl"),
        include_str!("../../../shaders/two_parts.wgsl"),
        include_str!("../../../shaders/self_check.wgsl")
    );
    let generated = wgsl::function("generated", &delicate_arithmetic(FREQUENCY), Float::F32, &place);
    format!("const ON_LAVAPIPE = false;\nconst TRIALS = {TRIALS};\n{files}{generated}")
}

/// What the device computes wrongly, if anything.
pub fn fault(connection: &Connection, source: &str) -> Result<Option<&'static str>, String> {
    let answers = run(connection, source)?;
    let is_wrong = |k: usize, (given, answers): (&[f32; 4], &[f32; 4])| {
        let [_, time, rest, angle] = given.map(f64::from);
        let error = f64::from(answers[k]) - [FREQUENCY * (time + rest), angle.sin(), rest, 1.0][k];
        let is_right = (if k == 0 { error - error.round() } else { error }).abs() < TOLERANCE;
        !is_right
    };
    Ok((0..TRIED.len())
        .find(|&k| trials().iter().zip(&answers).any(|trial| is_wrong(k, trial)))
        .map(|k| TRIED[k]))
}

fn run(connection: &Connection, source: &str) -> Result<Values, String> {
    let device = &connection.device;
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: None,
        source: wgpu::ShaderSource::Wgsl(source.into()),
    });
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &module,
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    });
    let buffer = |usage| {
        device.create_buffer_init(&BufferInitDescriptor {
            label: None,
            contents: bytemuck::bytes_of(&trials()),
            usage,
        })
    };
    let [given, answers, download] =
        [Usages::STORAGE, Usages::STORAGE | Usages::COPY_SRC, Usages::MAP_READ | Usages::COPY_DST]
            .map(buffer);
    let entries = [(0, &given), (1, &answers)]
        .map(|(binding, buffer)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() });
    let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(0),
        entries: &entries,
    });

    let mut encoder = device.create_command_encoder(&Default::default());
    let mut pass = encoder.begin_compute_pass(&Default::default());
    pass.set_pipeline(&pipeline);
    pass.set_bind_group(0, &group, &[]);
    pass.dispatch_workgroups(1, 1, 1);
    drop(pass);
    encoder.copy_buffer_to_buffer(&answers, 0, &download, 0, download.size());
    let submission = connection.queue.submit([encoder.finish()]);
    download.map_async(wgpu::MapMode::Read, .., drop);
    connection.wait_for(submission)?;
    let view = download.get_mapped_range(..).map_err(|cause| cause.to_string())?;
    Some(bytemuck::pod_read_unaligned(&view))
        .filter(|answers| *answers != trials())
        .ok_or("its answer did not come back".into())
}
