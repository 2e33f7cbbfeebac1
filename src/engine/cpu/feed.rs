//! Keeps a block's lanes busy: as a segment ends, the next one in the queue takes its lane.

use fearless_simd::Simd;

use super::block::{Block, Kernel, Vectors};
use super::lanes::{Lanes, Real, WIDE};
use super::queues::{Queues, Slots};
use super::transfer::LaneGroup;
use crate::engine::flowchart::slot_offset;
use crate::engine::{Flowchart, SUCCESSOR, Stage, StageId};
use crate::record::{Field, Mode, Status};

const MAX_LANES: usize = u128::BITS as usize;

/// Integrates the segments of one queue.
pub struct Feed<'k, S: Simd, R: Real, const NARROW: usize> {
    events: Events<'k, S, R, NARROW>,
    wide: Option<Occupied<'k, S, R, WIDE>>,
    /// Used for the last few segments, which run faster in a narrow block than in a mostly idle wide one.
    narrow: Occupied<'k, S, R, NARROW>,
}

/// A block, with the slot that each of its busy lanes integrates.
struct Occupied<'k, S: Simd, R: Real, const N: usize> {
    block: Block<'k, S, R, N>,
    slots: [usize; MAX_LANES],
    busy: u128,
}

/// The narrow block into which lanes are gathered to handle events and to begin new segments.
struct Events<'k, S: Simd, R: Real, const NARROW: usize> {
    block: Block<'k, S, R, NARROW>,
    flowchart: &'k Flowchart,
    queue: usize,
    on_stall: StageId,
    /// The slot offset of `SUCCESSOR`, the stage that follows the segment.
    successor: usize,
}

impl<'k, S: Simd, R: Real, const NARROW: usize> Feed<'k, S, R, NARROW> {
    pub fn new(simd: S, kernel: &'k Kernel, flowchart: &'k Flowchart, queue: usize) -> Self {
        let Stage::Integrate(segment) = &flowchart.stages[queue] else {
            unreachable!("only segments take lanes")
        };
        let (on_stall, successor) = (segment.on_stall, slot_offset(&kernel.problem.layout, SUCCESSOR));
        let events = Events { block: Block::of(simd, kernel), flowchart, queue, on_stall, successor };
        Self { events, wide: None, narrow: Occupied::new(simd, kernel) }
    }

    pub fn busy(&self) -> usize {
        self.narrow.count() + self.wide.as_ref().map_or(0, Occupied::count)
    }

    /// Integrates until the queue is empty and lanes begin to fall idle. Uses the narrow block if all segments fit in it.
    pub fn serve(&mut self, slots: &mut Slots<R>, queues: &mut Queues) {
        if self.busy() + queues.waiting[self.events.queue].len() > Lanes::<S, R, NARROW>::COUNT {
            let Vectors { simd, kernel, .. } = self.events.block.backend;
            let wide = self.wide.get_or_insert_with(|| Occupied::new(simd, kernel));
            self.narrow.move_to(wide);
            self.events.work(wide, slots, queues);
        } else {
            if let Some(wide) = &mut self.wide {
                wide.move_to(&mut self.narrow);
            }
            self.events.work(&mut self.narrow, slots, queues);
        }
    }
}

impl<'k, S: Simd, R: Real, const N: usize> Occupied<'k, S, R, N> {
    const ALL: u128 = u128::MAX >> (MAX_LANES - Lanes::<S, R, N>::COUNT);

    fn new(simd: S, kernel: &'k Kernel) -> Self {
        Self { block: Block::of(simd, kernel), slots: [0; _], busy: 0 }
    }

    fn count(&self) -> usize {
        self.busy.count_ones() as usize
    }

    /// Moves every busy lane to an idle lane of `other`. The first slope is copied too: if it were recomputed it could
    /// round differently, and a point's result would then depend on its neighbours.
    fn move_to<const M: usize>(&mut self, other: &mut Occupied<S, R, M>) {
        while self.busy != 0 {
            let (from, to) = (self.busy.trailing_zeros() as usize, other.busy.trailing_ones() as usize);
            for &row in &self.block.backend.kernel.row_sets.between_steps {
                other.block.rows[row].set_lane(to, self.block.rows[row].lane(from));
            }
            other.slots[to] = self.slots[from];
            other.busy |= 1 << to;
            self.busy &= self.busy - 1;
        }
    }
}

impl<S: Simd, R: Real, const NARROW: usize> Events<'_, S, R, NARROW> {
    /// Fills the idle lanes from the queue. Then makes step attempts, resolves events and refills lanes, until the number
    /// of busy lanes has fallen by an eighth.
    fn work<const N: usize>(
        &mut self,
        lanes: &mut Occupied<S, R, N>,
        slots: &mut Slots<R>,
        queues: &mut Queues,
    ) {
        let mut idle = Occupied::<S, R, N>::ALL & !lanes.busy;
        while idle != 0 && !queues.waiting[self.queue].is_empty() {
            self.block[Field::Status] = self.block.real(Status::Done.code());
            self.send_back(lanes, &LaneGroup::take(Lanes::<S, R, NARROW>::COUNT, &mut idle), slots, queues);
        }
        let too_few = lanes.count() - lanes.count().div_ceil(WIDE);
        while lanes.count() > too_few {
            let mut eventful = lanes.block.attempt_all() & lanes.busy;
            // Resolving costs the same for one lane as for a full narrow block, so lanes wait until enough have an event.
            let enough = (lanes.count() * NARROW / WIDE).max(1);
            while eventful.count_ones() as usize >= enough {
                let group = LaneGroup::take(Lanes::<S, R, NARROW>::COUNT, &mut eventful);
                let in_step = &self.block.backend.kernel.row_sets.in_step;
                group.gather(self.block.backend.simd, &lanes.block.rows, &mut self.block.rows, in_step);
                self.block.resolve_all();
                if self.block.problem.method.mode == Mode::Sampling {
                    self.keep_samples(&lanes.slots, &group, slots);
                }
                self.send_back(lanes, &group, slots, queues);
            }
        }
    }

    /// Copies the sample of each lane that has just counted a section pulse into the sample area of its slot.
    fn keep_samples(&self, slot_of: &[usize], group: &LaneGroup, slots: &mut Slots<R>) {
        let (block, layout) = (&self.block, self.block.layout);
        for (position, &lane) in group.lanes().iter().enumerate() {
            if block[Field::Counted].lane(position).into() == 0.0 {
                continue;
            }
            let earlier = block[Field::Count].lane(position).into() as usize - 1;
            let first =
                layout.record_length() + self.flowchart.samples.first_sample + earlier * layout.sample;
            let sample = &mut slots.get_mut(slot_of[lane])[first..][..layout.sample];
            for (i, place) in sample.iter_mut().enumerate() {
                *place = block[(Field::Sample, i)].lane(position);
            }
        }
    }

    /// Begins the group's next step and scatters it back to its lanes, with new segments in place of those that have ended.
    fn send_back<const N: usize>(
        &mut self,
        lanes: &mut Occupied<S, R, N>,
        group: &LaneGroup,
        slots: &mut Slots<R>,
        queues: &mut Queues,
    ) {
        let mut any_new = self.replace_ended(lanes, group, slots, queues);
        self.block.begin_all();
        while self.replace_ended(lanes, group, slots, queues) {
            any_new = true;
            self.block.begin_all();
        }
        let sets = &self.block.backend.kernel.row_sets;
        let rows = if any_new { &sets.between_steps } else { &sets.changing };
        group.scatter(self.block.backend.simd, &self.block.rows, &mut lanes.block.rows, rows);
    }

    /// Stores each of the group's ended segments, sends its slot to the next stage, and loads a waiting segment in its
    /// place. Returns whether any was loaded.
    fn replace_ended<const N: usize>(
        &mut self,
        lanes: &mut Occupied<S, R, N>,
        group: &LaneGroup,
        slots: &mut Slots<R>,
        queues: &mut Queues,
    ) -> bool {
        let mut any_new = false;
        for (position, &lane) in group.lanes().iter().enumerate() {
            let status = self.block[Field::Status].lane(position).into();
            if status <= Status::Running.code() {
                continue;
            }
            if lanes.busy & (1 << lane) != 0 {
                let slot = lanes.slots[lane];
                self.block.store(position, slots.get_mut(slot));
                let successor = StageId(slots.get(slot)[self.successor].into() as usize);
                queues
                    .send(slot, if status == Status::OutOfSteps.code() { self.on_stall } else { successor });
                lanes.busy &= !(1 << lane);
            }
            if let Some(slot) = queues.waiting[self.queue].pop_front() {
                self.block.load(position, slots.get(slot));
                lanes.slots[lane] = slot;
                lanes.busy |= 1 << lane;
                any_new = true;
            }
        }
        any_new
    }
}
