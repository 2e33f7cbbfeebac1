// One thread sizes the next indirect dispatches from the queues' lengths, so that the host need not wait to read those. It
// also sets the step attempts that each thread may make.
//
// A round has two halves: the rules, and then the segments. This kernel runs before each, with `stage.id` 0 and then 1.
// Needs queues.wgsl, orders.wgsl, and from the host the constants in capitals.

// The arguments of each stage's indirect dispatch: its workgroup counts in x, y and z.
@group(0) @binding(6) var<storage, read_write> workgroups: array<u32>;

@compute @workgroup_size(1)
fn main() {
    let round = select(0u, control.round + 1u - stage.id, control.submission == orders.submission);
    control.round = round;
    control.submission = orders.submission;
    atomicAdd(&control.queues[0].tail, orders.admitted);
    orders.admitted = 0u;

    let defers = defers_final_segments(round);
    var width = 0u;
    for (var id = 0u; id < u32(STAGES); id++) {
        control.chain += atomicExchange(&control.queues[id].longest, 0u);
        let order = orders.stages[id];
        if order.is_segment == stage.id && round % max(order.interval, 1u) == 0u {
            let begin = control.queues[id].end;
            let is_deferred = defers && order.is_final != 0u && waiting(id) < u32(WIDE_QUEUE);
            let served = select(min(waiting(id), order.limit), 0u, is_deferred);
            control.queues[id].begin = begin;
            control.queues[id].end = begin + served;
            workgroups[3u * id] = (served * order.threads + u32(GROUP_SIZE) - 1u) / u32(GROUP_SIZE);
            workgroups[3u * id + 1u] = 1u;
            workgroups[3u * id + 2u] = 1u;
            width += served;
        }
    }
    let most = clamp(u32(SPARSE_ATTEMPTS) / max(width, 1u), u32(CROWDED_ATTEMPTS), u32(MAX_ATTEMPTS));
    control.budget = clamp(orders.pace / max(width, 1u), u32(MIN_ATTEMPTS), most);
}

fn waiting(id: u32) -> u32 {
    return atomicLoad(&control.queues[id].tail) - control.queues[id].end;
}

// Whether the segments that follow a verdict wait in this round, unless their queue is long. A narrow dispatch takes as
// long as a wide one, so they wait if other points are in progress, except once in FULL_ROUND_INTERVAL rounds.
fn defers_final_segments(round: u32) -> bool {
    var others = 0u;
    for (var id = 0u; id < u32(STAGES); id++) {
        let order = orders.stages[id];
        others += select(0u, waiting(id), order.limit > 0u && order.is_final == 0u);
    }
    return others > 0u && round % u32(FULL_ROUND_INTERVAL) != 0u;
}
