//! An executor whose only event is a batch coming back from an engine.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use crate::error::Result;
use crate::record::{Mode, Trajectory};

/// A batch is sorted into these classes of pulses, the longest first: threads in lockstep then end
/// together, and a CPU's lanes are not left waiting for a long segment that began last.
const LENGTH_CLASSES: &[f64] = &[2000.0, 1000.0, 500.0, 200.0, 100.0, 48.0, 24.0, 12.0, 6.0, 3.0, 2.0, 0.0];
const CLASSES: usize = LENGTH_CLASSES.len();
const LONG_CLASSES: usize = 4;
/// What is integrated next: the first of these batches that has any trajectories. Segments that few points need, and
/// that would hold a batch up, wait until as many as possible can go together.
const BATCHES: [(Mode, Range<usize>); 4] = [
    (Mode::Tangent, LONG_CLASSES..CLASSES),
    (Mode::Plain, 0..CLASSES),
    (Mode::Tangent, 0..LONG_CLASSES),
    (Mode::Statistics, 0..CLASSES),
];

#[derive(Default)]
struct Queue {
    records: Vec<f64>,
    tasks: Vec<usize>,
    /// Where its records began in the last batch that it was part of.
    returned_at: usize,
}

#[derive(Default)]
pub struct Batcher {
    queues: RefCell<[[Queue; CLASSES]; Mode::ALL.len()]>,
    /// The batch that has just come back.
    returned: RefCell<Vec<f64>>,
    pub polled_task: Cell<usize>,
}

impl Batcher {
    /// Ends when the trajectories have been through the engine once.
    pub async fn pass(&self, mode: Mode, trajectories: &mut [Trajectory<'_>]) {
        let Some(goal) = trajectories.first().map(|trajectory| trajectory.pulse_goal()) else { return };
        let class = LENGTH_CLASSES.iter().filter(|&&least| goal < least).count();
        let place = {
            let queue = &mut self.queues.borrow_mut()[mode as usize][class];
            let place = queue.records.len();
            trajectories.iter().for_each(|trajectory| queue.records.extend_from_slice(trajectory.record()));
            queue.tasks.push(self.polled_task.get());
            place
        };
        let mut has_waited = false;
        poll_fn(|_| if std::mem::replace(&mut has_waited, true) { Poll::Ready(()) } else { Poll::Pending })
            .await;
        let (returned, start) =
            (self.returned.borrow(), self.queues.borrow()[mode as usize][class].returned_at + place);
        let records = returned[start..].chunks(trajectories[0].record().len());
        trajectories
            .iter_mut()
            .zip(records)
            .for_each(|(trajectory, record)| trajectory.record_mut().copy_from_slice(record));
    }

    /// Runs the tasks to their ends, handing each one's position and output to `receive`. Tasks begin
    /// only as they are needed to bring a batch up to `wanted` of them.
    pub fn run<T, Task: Future<Output = T>>(
        &self,
        mut unbegun: impl Iterator<Item = Task>,
        wanted: usize,
        advance: impl Fn(Mode, &mut [f64]) -> Result<()>,
        mut receive: impl FnMut(usize, T),
    ) -> Result<()> {
        let mut tasks: Vec<Option<Pin<Box<Task>>>> = Vec::new();
        let mut ready: Vec<usize> = Vec::new();
        loop {
            for position in ready.drain(..) {
                self.polled_task.set(position);
                let task = tasks[position].as_mut().expect("only a waiting task is woken");
                if let Poll::Ready(output) = task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                    tasks[position] = None;
                    receive(position, output);
                }
            }
            let (mut queues, mut returned) = (self.queues.borrow_mut(), self.returned.borrow_mut());
            let waiting = |(mode, classes): &(Mode, Range<usize>)| -> usize {
                queues[*mode as usize][classes.clone()].iter().map(|queue| queue.tasks.len()).sum()
            };
            let full = BATCHES.into_iter().find(|batch| waiting(batch) >= wanted);
            if full.is_none() {
                let begun = tasks.len();
                tasks.extend(
                    unbegun.by_ref().take(wanted - waiting(&BATCHES[0])).map(|task| Some(Box::pin(task))),
                );
                ready.extend(begun..tasks.len());
                if !ready.is_empty() {
                    continue;
                }
            }
            let Some((mode, classes)) = full.or_else(|| BATCHES.into_iter().find(|batch| waiting(batch) > 0))
            else {
                return Ok(());
            };
            returned.clear();
            for queue in &mut queues[mode as usize][classes] {
                queue.returned_at = returned.len();
                returned.append(&mut queue.records);
                ready.append(&mut queue.tasks);
            }
            advance(mode, &mut returned)?;
        }
    }
}
