// The slots of the points in hand, and the stage that each waits for. Every kernel of a flowchart has this file.
//
// A stage's queue is a circular list of slot numbers. schedule.wgsl marks off the part of it that the next
// dispatch serves, and each thread of that dispatch sends its slot on to another queue, or to the same.

struct Stage {
    id: u32,
    // Where its slots go next; for a segment, only those that have run out of steps.
    then: u32,
    // A power of two, and at least twice the slots, so that no entry is overwritten before it is read.
    queue_length: u32,
    // Zero, which the compiler cannot know.
    zero: u32,
    // For a point that comes in or leaves: its variables' places in `columns`.
    first_column: u32,
    width: u32,
}

struct Queue {
    // Entries that were ever added, and the range of those that is being served.
    tail: atomic<u32>,
    begin: u32,
    end: u32,
    // The most step attempts that a thread of the stage's last dispatch took.
    longest: atomic<u32>,
}

// The host reads this back after each submission.
struct Control {
    submission: u32,
    // Within the submission, from zero.
    round: u32,
    // A thread takes no further step attempt after so many.
    budget: u32,
    // Step attempts made; those that threads in lockstep had room for; and those of each dispatch's longest thread.
    attempts: atomic<u32>,
    offered: atomic<u32>,
    chain: u32,
    queues: array<Queue>,
}

// The host declares binding 0, `stage`, and whether an `Element` is one value or four.
@group(0) @binding(1) var<storage, read_write> control: Control;
@group(0) @binding(2) var<storage, read_write> entries: array<u32>;
@group(0) @binding(3) var<storage, read_write> slots: array<Element>;

// Where this thread's slot begins.
var<private> base: u32;
var<private> hidden_zero: u32;

fn entry_place(queue: u32, position: u32) -> u32 {
    return queue * stage.queue_length + (position & (stage.queue_length - 1u));
}

// Makes an entry of this dispatch the thread's own. False if there are not so many.
fn take(entry: u32) -> bool {
    let begin = control.queues[stage.id].begin;
    base = entries[entry_place(stage.id, begin + entry)] * u32(SLOT_LENGTH);
    hidden_zero = stage.zero;
    return entry < control.queues[stage.id].end - begin;
}

fn send(queue: u32) {
    // From the offset in bytes, which is in a register anyway. A driver would keep the number in another.
    let slot = ((4u * base) ^ hidden_zero) / (4u * u32(SLOT_LENGTH));
    entries[entry_place(queue, atomicAdd(&control.queues[queue].tail, 1u))] = slot;
}
