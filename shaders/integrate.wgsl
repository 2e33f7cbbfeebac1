// One thread integrates one segment. Its whole state is in its slot, so a dispatch may end after any turn.
//
// The host puts the model's constants, variables and routines before these files, and unrolls each
// `for` loop whose bounds are constants, so that arrays stay in registers.

const LOCKSTEP = 32u;

// For each stage and each group of threads in lockstep, the most turns that one has taken. The round stands
// in the high bits, so that earlier rounds' counts need no clearing.
@group(0) @binding(4) var<storage, read_write> group_turns: array<atomic<u32>>;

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
    for (; attempts < budget && status <= RUNNING; attempts++) {
        turn();
    }
    load_cold();
    steps += real(attempts);
    store_cold();
    store();
    tally(id.x / LOCKSTEP);

    // A driver may cut a loop short in silence. That slot goes nowhere, and the host will miss it.
    if status > RUNNING || attempts >= budget {
        let successor = u32(slots[base + u32(SUCCESSOR_PLACE)]);
        let if_running = select(stage.id, u32(LONG_EXIT), spend_card_budget());
        send(select(select(successor, stage.then, status == OUT_OF_STEPS), if_running, status <= RUNNING));
    }
}

// Charges this dispatch's turns to the point, and says whether its budget is spent.
fn spend_card_budget() -> bool {
    if !HAS_CARD_BUDGET {
        return false;
    }
    let place = base + u32(CARD_BUDGET_PLACE);
    slots[place] -= real(attempts + select(0u, u32(SEGMENT_CHARGE), status > RUNNING));
    return slots[place] < 1.0;
}

fn tally(group: u32) {
    atomicAdd(&control.turns, attempts);
    let none = control.round << 24u;
    let place = stage.id * (stage.queue_length / LOCKSTEP) + group;
    let known = max(atomicMax(&group_turns[place], none + attempts), none) - none;
    if attempts > known {
        atomicAdd(&control.offered, LOCKSTEP * (attempts - known));
        atomicMax(&control.queues[stage.id].longest, attempts);
    }
}
