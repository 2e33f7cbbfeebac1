// The slots of the points in progress, and each stage's queue. Every kernel of a flowchart includes this file.
//
// A queue is a ring buffer of slot numbers. schedule.wgsl marks the range of it that the next dispatch serves, and each
// thread of that dispatch sends its slot on to another queue, or back to the same one.

struct Stage {
    id: u32,
    // The next stage. For a segment, it is taken only by the slots that have run out of steps.
    then: u32,
    // A power of two, and at least twice the number of slots, so that no entry is overwritten before it is read.
    queue_length: u32,
    // Always zero, but the compiler cannot know that. It hides values from the optimiser, as `hidden_zero`.
    zero: u32,
    // For admission or an exit: the range of `columns` that holds the slot offsets of a row's values.
    first_column: u32,
    width: u32,
}

struct Queue {
    // The number of entries that were ever added.
    tail: atomic<u32>,
    // The range of entries that the present dispatch serves.
    begin: u32,
    end: u32,
    // The most step attempts that a thread of the stage's last dispatch took.
    longest: atomic<u32>,
}

// The host reads this back after each submission.
struct Control {
    submission: u32,
    // The round's number within the submission, from zero.
    round: u32,
    // The number of step attempts after which a thread stops, in this round.
    budget: u32,
    // The total of the step attempts made.
    attempts: atomic<u32>,
    // The total that would have been made if no thread of a lockstep group were idle.
    offered: atomic<u32>,
    // The critical path: the step attempts of each dispatch's longest thread, summed.
    chain: u32,
    queues: array<Queue>,
}

// The host declares binding 0, `stage`, and whether an `Element` is one value or four.
@group(0) @binding(1) var<storage, read_write> control: Control;
@group(0) @binding(2) var<storage, read_write> entries: array<u32>;
@group(0) @binding(3) var<storage, read_write> slots: array<Element>;

// The offset of this thread's slot, in values.
var<private> base: u32;
var<private> hidden_zero: u32;

fn entry_place(queue: u32, position: u32) -> u32 {
    return queue * stage.queue_length + (position & (stage.queue_length - 1u));
}

// Points `base` at the slot of this dispatch's entry number `entry`. Returns false if the dispatch has no such entry.
fn take(entry: u32) -> bool {
    let begin = control.queues[stage.id].begin;
    base = entries[entry_place(stage.id, begin + entry)] * u32(SLOT_LENGTH);
    hidden_zero = stage.zero;
    return entry < control.queues[stage.id].end - begin;
}

// Appends this thread's slot to a stage's queue.
fn send(queue: u32) {
    // The slot number is recovered from the byte offset, which is in a register anyway. Without the hidden zero, a driver
    // would keep the number in a second register.
    let slot = ((4u * base) ^ hidden_zero) / (4u * u32(SLOT_LENGTH));
    entries[entry_place(queue, atomicAdd(&control.queues[queue].tail, 1u))] = slot;
}
