// What the host asks of one submission.

struct StageOrder {
    is_segment: u32,
    // A segment that measures or samples an attractor, which is nearly always a point's last.
    is_final: u32,
    // It is dispatched in one round of so many.
    interval: u32,
    // The most entries that one dispatch may serve, and the threads that each takes.
    limit: u32,
    threads: u32,
    // For an exit: the entries that leave now, and where their rows go.
    first_leaving: u32,
    leaving: u32,
    first_output: u32,
}

struct Orders {
    submission: u32,
    // The step attempts, of all threads together, that fit in one round.
    pace: u32,
    admitted: u32,
    stamp: u32,
    stages: array<StageOrder>,
}

@group(0) @binding(5) var<storage, read_write> orders: Orders;
