// One thread integrates one segment. Its whole state is in its slot, so a dispatch may end after any step attempt.
//
// Needs queues.wgsl, and from the host the constants in capitals, `status_0`, `load`, `store` and `advance`.
// `advance` makes one step attempt and handles any event. It is generated from src/engine/stepping.

var<private> attempts: u32;
// Set by `advance`: 1 if it made a second step attempt.
var<private> extra_attempts: real;
// Set by `advance`: the index of the sample that it is about to store.
var<private> sample_number: real;

// The number of threads that are assumed to run in lockstep (a warp).
const LOCKSTEP = 32u;

// For each stage and each lockstep group, the most step attempts that any of its threads has made. The high 8 bits hold the
// round's number, so that the counts of earlier rounds need no clearing.
@group(0) @binding(4) var<storage, read_write> group_attempts: array<atomic<u32>>;

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if !take(id.x) {
        return;
    }
    var budget = control.budget;
    if HAS_CARD_BUDGET {
        budget = u32(clamp(slots[base + u32(CARD_BUDGET_PLACE)], 0.0, real(budget)));
    }
    load();
    for (; attempts < budget && status_0 <= RUNNING; attempts++) {
        extra_attempts = 0.0;
        advance();
        attempts += u32(extra_attempts);
    }
    slots[base + u32(STEPS_PLACE)] += real(attempts);
    store();
    tally(id.x / LOCKSTEP);

    // A driver may silently cut the loop short. The slot then enters no queue, and the host detects that it is missing.
    if status_0 > RUNNING || attempts >= budget {
        let successor = u32(slots[base + u32(SUCCESSOR_PLACE)]);
        let if_running = select(stage.id, u32(LONG_EXIT), spend_card_budget());
        send(select(select(successor, stage.then, status_0 == OUT_OF_STEPS), if_running, status_0 <= RUNNING));
    }
}

// Charges this dispatch's step attempts to the point's budget on the card, and returns whether that budget is spent.
fn spend_card_budget() -> bool {
    if !HAS_CARD_BUDGET {
        return false;
    }
    let place = base + u32(CARD_BUDGET_PLACE);
    slots[place] -= real(attempts + select(0u, u32(SEGMENT_CHARGE), status_0 > RUNNING));
    return slots[place] < 1.0;
}

// Adds this thread's step attempts to the control block's counters, which the host uses for pacing and statistics.
fn tally(group: u32) {
    atomicAdd(&control.attempts, attempts);
    let none = control.round << 24u;
    let place = stage.id * (stage.queue_length / LOCKSTEP) + group;
    let known = max(atomicMax(&group_attempts[place], none + attempts), none) - none;
    if attempts > known {
        atomicAdd(&control.offered, LOCKSTEP * (attempts - known));
        atomicMax(&control.queues[stage.id].longest, attempts);
    }
}

fn sample_place(element: u32) -> u32 {
    return base + u32(FIRST_SAMPLE) + u32(sample_number) * u32(SAMPLE_WIDTH) + element;
}

// Approximates x^(-1/10) for the step-size controller, to a few per cent. A float's bits are nearly linear in its
// logarithm, and 1/16 + 1/32 + 1/128 is about 1/10.
fn inverse_tenth_root(x: real) -> real {
    const ONE = 0x3f800000u;
    let bits = bitcast<u32>(f32(min(x, 1e30)));
    let tenth = (bits >> 4u) + (bits >> 5u) + (bits >> 7u);
    return real(bitcast<f32>(ONE + (ONE >> 4u) + (ONE >> 5u) + (ONE >> 7u) - tenth));
}
