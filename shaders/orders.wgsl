// What the host asks of one submission.

struct StageOrder {
    is_segment: u32,
    // Set for a segment that measures or samples an attractor, which is nearly always a point's last.
    is_final: u32,
    // The stage is dispatched once in this many rounds.
    interval: u32,
    // The most queue entries that one dispatch may serve.
    limit: u32,
    // The number of threads for each entry.
    threads: u32,
    // For an exit: the first queue entry that leaves in this submission, the number that leave, and the offset of their
    // rows in the output.
    first_leaving: u32,
    leaving: u32,
    first_output: u32,
}

struct Orders {
    submission: u32,
    // The step attempts, of all threads together, that fit in one round.
    pace: u32,
    // The number of uploaded rows. The schedule sets it to zero once it has added them to the first stage's queue.
    admitted: u32,
    // Added to the slot number in each returned row, so that the host can detect stale rows.
    stamp: u32,
    stages: array<StageOrder>,
}

@group(0) @binding(5) var<storage, read_write> orders: Orders;
