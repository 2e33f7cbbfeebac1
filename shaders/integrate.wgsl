// One thread integrates one segment. Its whole state is in its slot, so a dispatch may end after any step attempt.
//
// Needs queues.wgsl, and from the host the constants in capitals, `status_0`, `load`, `store` and `advance`.
// `advance` makes one step attempt and handles any event. It is generated from src/engine/stepping.

var<private> attempts: u32;
// `advance` sets these: 1 if it made a second attempt, and the number of the sample that it is about to store.
var<private> extra_attempts: real;
var<private> sample_number: real;

const LOCKSTEP = 32u;

// For each stage and each group of threads in lockstep, the most step attempts that one has taken. The round stands
// in the high bits, so that earlier rounds' counts need no clearing.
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

    // A driver may cut a loop short in silence. That slot goes nowhere, and the host will miss it.
    if status_0 > RUNNING || attempts >= budget {
        let successor = u32(slots[base + u32(SUCCESSOR_PLACE)]);
        let if_running = select(stage.id, u32(LONG_EXIT), spend_card_budget());
        send(select(select(successor, stage.then, status_0 == OUT_OF_STEPS), if_running, status_0 <= RUNNING));
    }
}

// Charges this dispatch's step attempts to the point, and says whether its budget is spent.
fn spend_card_budget() -> bool {
    if !HAS_CARD_BUDGET {
        return false;
    }
    let place = base + u32(CARD_BUDGET_PLACE);
    slots[place] -= real(attempts + select(0u, u32(SEGMENT_CHARGE), status_0 > RUNNING));
    return slots[place] < 1.0;
}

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

// Good to a few per cent, from the bits alone.
fn inverse_tenth_root(x: real) -> real {
    const ONE = 0x3f800000u;
    let bits = bitcast<u32>(f32(min(x, 1e30)));
    let tenth = (bits >> 4u) + (bits >> 5u) + (bits >> 7u);
    return real(bitcast<f32>(ONE + (ONE >> 4u) + (ONE >> 5u) + (ONE >> 7u) - tenth));
}
