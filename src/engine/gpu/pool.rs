//! A flowchart's buffers and kernels on one device. They are made once, and serve every submission.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use wgpu::BufferUsages as Usages;
use wgpu::util::{BufferInitDescriptor, DeviceExt};

use super::commands::{Control, GROUP_SIZE, Orders, StageFacts};
use super::connection::{Connection, TIME_OUT};
use super::source::{Binding, Kernel, Kernels};
use crate::engine::flowchart::slot_offset;
use crate::engine::{Flowchart, Stage};
use crate::record::Layout;

/// Every device can bind a range that begins at a multiple of this.
const ALIGNMENT: usize = 256;
/// The bytes before the rows in a transfer buffer. They hold the orders in an upload, and the control block in a download.
const HEADER: usize = size_of::<Orders>().next_multiple_of(ALIGNMENT);
const _: () = assert!(size_of::<Control>() <= HEADER);
/// The most values that a submission uploads, or downloads, unless a single row has more.
const MAX_TRANSFERRED: usize = 1 << 20;
/// The number of submissions in flight. While the device works on one, the host reads the previous one and writes the next.
pub const FRAMES: usize = 2;
/// The number of threads that are assumed to run in lockstep (a warp), as in integrate.wgsl.
const LOCKSTEP: usize = 32;
/// The size in bytes of one indirect dispatch's arguments.
const WORKGROUP_COUNTS: u64 = 3 * size_of::<u32>() as u64;

pub struct Pool {
    pub connection: Arc<Connection>,
    pub capacity: usize,
    /// The number of row values that fit in one upload.
    pub room_up: usize,
    /// The number of row values that fit in one download.
    pub room_down: usize,
    incoming: wgpu::Buffer,
    outgoing: wgpu::Buffer,
    group_attempts: wgpu::Buffer,
    workgroups: wgpu::Buffer,
    frames: [Frame; FRAMES],
    admit: Dispatch,
    /// The scheduling kernel for each half of a round: before the stages that are not segments, and before the segments.
    schedule: [Dispatch; 2],
    stages: Vec<Dispatch>,
}

/// The staging buffers of one submission in flight.
struct Frame {
    upload: wgpu::Buffer,
    download: wgpu::Buffer,
}

struct Dispatch {
    pipeline: wgpu::ComputePipeline,
    group: wgpu::BindGroup,
}

/// What the host needs, besides the orders, to encode one submission.
pub struct Work<'a> {
    pub rows: &'a [u8],
    /// The number of threads that copy the uploaded rows into slots.
    pub admitting: usize,
    /// Each exit's stage, with the number of threads that copy its rows out.
    pub releasing: Vec<(usize, usize)>,
    pub bytes_leaving: usize,
    /// The stages of each half of a round: first those that are not segments, then the segments.
    pub halves: &'a [Vec<usize>; 2],
    pub rounds: usize,
    #[cfg(test)]
    pub is_discarded: bool,
}

pub struct Submitted {
    frame: usize,
    bytes: u64,
    /// How long the call to submit blocked. Some drivers do the work within that call.
    blocked: Duration,
    index: Option<wgpu::SubmissionIndex>,
    mapped: Receiver<Result<(), wgpu::BufferAsyncError>>,
}

impl Pool {
    pub fn new(
        connection: Arc<Connection>,
        kernels: &Kernels,
        flowchart: &Flowchart,
        layout: &Layout,
        capacity: usize,
    ) -> Result<Self, String> {
        connection.pipelines.prepare(kernels.all())?;
        connection.check()?;
        let (device, stages, real) = (&connection.device, &flowchart.stages, flowchart.float.bytes());
        let queue_length = (2 * capacity).next_power_of_two().max(LOCKSTEP);
        let (facts, columns) = describe_stages(flowchart, layout, queue_length);
        let room =
            |width: u32| (capacity * (width as usize + 1)).min(MAX_TRANSFERRED.max(width as usize + 1));
        let (admission, schedules) = (stages.len(), stages.len() + 1);
        let room_up = room(facts[admission].width);
        let room_down = room(facts[..stages.len()].iter().map(|stage| stage.width).max().unwrap_or(0));

        let allocate = |size: usize, usage: Usages| {
            let mapped_at_creation = usage.contains(Usages::MAP_WRITE);
            device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: size as u64,
                usage,
                mapped_at_creation,
            })
        };
        let upload = |contents: &[u8], usage| {
            device.create_buffer_init(&BufferInitDescriptor { label: None, contents, usage })
        };
        let mut padded = vec![0; facts.len() * ALIGNMENT];
        for (place, stage) in padded.chunks_mut(ALIGNMENT).zip(&facts) {
            place[..size_of::<StageFacts>()].copy_from_slice(bytemuck::bytes_of(stage));
        }
        let facts = upload(&padded, Usages::UNIFORM | Usages::STORAGE);
        let columns = upload(bytemuck::cast_slice(&columns), Usages::STORAGE);
        let slots = allocate(capacity * flowchart.slot_length(layout) * real, Usages::STORAGE);
        let entries = allocate(stages.len() * queue_length * size_of::<u32>(), Usages::STORAGE);
        let group_attempts = allocate(entries.size() as usize / LOCKSTEP, Usages::STORAGE | Usages::COPY_DST);
        let workgroups =
            allocate(stages.len() * WORKGROUP_COUNTS as usize, Usages::STORAGE | Usages::INDIRECT);
        let (up, down) = (HEADER + room_up * real, HEADER + room_down * real);
        let incoming = allocate(up, Usages::STORAGE | Usages::COPY_DST);
        let outgoing = allocate(down, Usages::STORAGE | Usages::COPY_SRC);
        let frames = [(); FRAMES].map(|()| Frame {
            upload: allocate(up, Usages::MAP_WRITE | Usages::COPY_SRC),
            download: allocate(down, Usages::MAP_READ | Usages::COPY_DST),
        });

        let bind = |kernel: &Kernel, stage: usize| {
            let entry = |&binding: &Binding| {
                let (buffer, offset, size) = match binding {
                    Binding::Stage { .. } => (&facts, stage * ALIGNMENT, size_of::<StageFacts>()),
                    Binding::Control => (&outgoing, 0, HEADER),
                    Binding::RowsOut => (&outgoing, HEADER, 0),
                    Binding::Orders => (&incoming, 0, HEADER),
                    Binding::RowsIn => (&incoming, HEADER, 0),
                    Binding::Entries => (&entries, 0, 0),
                    Binding::Slots => (&slots, 0, 0),
                    Binding::GroupAttempts => (&group_attempts, 0, 0),
                    Binding::Workgroups => (&workgroups, 0, 0),
                    Binding::Columns => (&columns, 0, 0),
                };
                // A size of zero stands for the rest of the buffer.
                let range =
                    wgpu::BufferBinding { buffer, offset: offset as u64, size: NonZeroU64::new(size as u64) };
                wgpu::BindGroupEntry {
                    binding: binding.number(),
                    resource: wgpu::BindingResource::Buffer(range),
                }
            };
            let pipeline = connection.pipelines.get(kernel);
            let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &pipeline.get_bind_group_layout(0),
                entries: &kernel.bindings.iter().map(entry).collect::<Vec<_>>(),
            });
            Dispatch { pipeline, group }
        };
        let admit = bind(&kernels.admit, admission);
        let schedule = [bind(&kernels.schedule, schedules), bind(&kernels.schedule, schedules + 1)];
        let stages = kernels.stages.iter().enumerate().map(|(id, kernel)| bind(kernel, id)).collect();
        connection.check()?;
        Ok(Self {
            connection,
            capacity,
            room_up,
            room_down,
            incoming,
            outgoing,
            group_attempts,
            workgroups,
            frames,
            admit,
            schedule,
            stages,
        })
    }

    /// Uploads the orders and rows, queues the work and the download of its answer, and returns without waiting for that.
    pub fn submit(&self, orders: &Orders, work: &Work) -> Result<Submitted, String> {
        let frame = orders.submission as usize % FRAMES;
        let Frame { upload, download } = &self.frames[frame];
        let (up, down) = ((HEADER + work.rows.len()) as u64, (HEADER + work.bytes_leaving) as u64);
        let mut view = upload.get_mapped_range_mut(..up).map_err(|cause| self.explain(cause))?;
        view.slice(..size_of::<Orders>()).copy_from_slice(bytemuck::bytes_of(orders));
        view.slice(HEADER..).copy_from_slice(work.rows);
        drop(view);
        upload.unmap();

        let mut encoder = self.connection.device.create_command_encoder(&Default::default());
        encoder.copy_buffer_to_buffer(upload, 0, &self.incoming, 0, up);
        self.encode(&mut encoder, orders, work);
        encoder.copy_buffer_to_buffer(&self.outgoing, 0, download, 0, down);
        #[cfg(test)]
        if work.is_discarded {
            encoder = self.connection.device.create_command_encoder(&Default::default());
        }
        let (commands, begun) = (encoder.finish(), Instant::now());
        let index = self.connection.queue.submit([commands]);
        let blocked = begun.elapsed();
        let (sender, mapped) = channel();
        let twin = sender.clone();
        upload.map_async(wgpu::MapMode::Write, .., move |outcome| drop(twin.send(outcome)));
        download.map_async(wgpu::MapMode::Read, ..down, move |outcome| drop(sender.send(outcome)));
        self.connection.check()?;
        Ok(Submitted { frame, bytes: down, blocked, index, mapped })
    }

    /// Records a submission's dispatches: the release of finished points, the admission of new ones, and then the rounds.
    fn encode(&self, encoder: &mut wgpu::CommandEncoder, orders: &Orders, work: &Work) {
        encoder.clear_buffer(&self.group_attempts, 0, None);
        let mut pass = encoder.begin_compute_pass(&Default::default());
        for &(exit, threads) in &work.releasing {
            self.stages[exit].run(&mut pass, threads);
        }
        self.admit.run(&mut pass, work.admitting);
        for round in 0..work.rounds as u32 {
            for (schedule, stages) in self.schedule.iter().zip(work.halves) {
                schedule.run(&mut pass, 1);
                for &stage in stages.iter().filter(|&&stage| round % orders.stages[stage].interval == 0) {
                    self.stages[stage].choose(&mut pass);
                    pass.dispatch_workgroups_indirect(&self.workgroups, stage as u64 * WORKGROUP_COUNTS);
                }
            }
        }
    }

    /// Waits until a submission has ended and its buffers are mapped. Returns the total time that it blocked this thread.
    pub fn wait_for(&self, submitted: &Submitted) -> Result<Duration, String> {
        let begun = Instant::now();
        self.connection.wait_for(submitted.index.clone())?;
        for _buffer in ["upload", "download"] {
            let outcome = submitted.mapped.recv_timeout(TIME_OUT).map_err(|cause| cause.to_string())?;
            outcome.map_err(|cause| self.explain(cause))?;
        }
        Ok(submitted.blocked + begun.elapsed())
    }

    /// The device's own error if it has one, or else `symptom`. A lost device first shows as a failure to map a buffer, and
    /// reports its loss only when it is polled.
    fn explain(&self, symptom: impl ToString) -> String {
        self.connection.wait_for(None).ok();
        self.connection.check().err().unwrap_or_else(|| symptom.to_string())
    }

    /// The answer of a submission for which `wait_for` has returned.
    pub fn read(&self, submitted: &Submitted) -> Result<Answer, String> {
        let buffer = self.frames[submitted.frame].download.clone();
        let view = buffer.get_mapped_range(..submitted.bytes).map_err(|cause| self.explain(cause))?;
        Ok(Answer { view, _mapping: Mapping(buffer) })
    }
}

/// What a submission has sent back. Its frame is free again once this is dropped.
pub struct Answer {
    view: wgpu::BufferView,
    _mapping: Mapping,
}

struct Mapping(wgpu::Buffer);

impl Drop for Mapping {
    fn drop(&mut self) {
        self.0.unmap();
    }
}

impl Answer {
    pub fn control(&self) -> Control {
        bytemuck::pod_read_unaligned(&self.view[..size_of::<Control>()])
    }

    pub fn rows(&self) -> &[u8] {
        &self.view[HEADER..]
    }
}

impl Dispatch {
    fn choose(&self, pass: &mut wgpu::ComputePass) {
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.group, &[]);
    }

    fn run(&self, pass: &mut wgpu::ComputePass, threads: usize) {
        if threads > 0 {
            self.choose(pass);
            pass.dispatch_workgroups(threads.div_ceil(GROUP_SIZE) as u32, 1, 1);
        }
    }
}

/// The `StageFacts` of each stage, then of admission and of the two scheduling dispatches. Also returns the `columns` table
/// that they index, which holds the slot offset of each transferred value.
fn describe_stages(
    flowchart: &Flowchart,
    layout: &Layout,
    queue_length: usize,
) -> (Vec<StageFacts>, Vec<u32>) {
    let numbered =
        |id: usize| StageFacts { id: id as u32, queue_length: queue_length as u32, ..Default::default() };
    let mut columns: Vec<u32> = Vec::new();
    let mut with_columns = |id: usize, vars: &[crate::expr::Var]| {
        let first_column = columns.len() as u32;
        columns.extend(vars.iter().map(|&var| slot_offset(layout, var) as u32));
        StageFacts { first_column, width: vars.len() as u32, ..numbered(id) }
    };
    let mut facts = Vec::new();
    for (id, stage) in flowchart.stages.iter().enumerate() {
        facts.push(match stage {
            Stage::Rule(_) | Stage::Host(_) | Stage::Report { .. } => numbered(id),
            Stage::Count { then } => StageFacts { then: then.0 as u32, ..numbered(id) },
            Stage::Exit(vars) => with_columns(id, vars),
            Stage::Integrate(segment) => StageFacts { then: segment.on_stall.0 as u32, ..numbered(id) },
        });
    }
    facts.extend([with_columns(0, &flowchart.entry), numbered(0), numbered(1)]);
    (facts, columns)
}
