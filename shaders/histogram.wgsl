// One thread counts the samples of one state or output into its histogram: the range's two ends, then the bins.

const BIN_COUNT = u32(BINS);

var<private> low: real;
var<private> high: real;
// Where the first bin lies.
var<private> bins: u32;

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if !take(id.x / u32(REPORTED)) {
        return;
    }
    let state = id.x % u32(REPORTED);
    let histogram = base + u32(FIRST_HISTOGRAM) + state * (BIN_COUNT + 2u);
    let first = base + u32(FIRST_SAMPLE) + state;
    let end = first + u32(slots[base + u32(COUNT_PLACE)]) * u32(SAMPLE_WIDTH);
    low = slots[histogram];
    high = slots[histogram + 1u];
    bins = histogram + 2u;

    if low > high {
        find_range(first, end);
    }
    for (var place = first; place < end; place += u32(SAMPLE_WIDTH)) {
        let value = slots[place];
        if is_finite(value) {
            if value < low || value > high {
                widen(value);
            }
            let share = select(0.0, (value - low) / (high - low), high > low);
            slots[bins + u32(clamp(share * real(BINS), 0.0, real(BINS - 1)))] += 1.0;
        }
    }
    slots[histogram] = low;
    slots[histogram + 1u] = high;
    if state == 0u {
        send(stage.then);
    }
}

fn find_range(first: u32, end: u32) {
    for (var place = first; place < end; place += u32(SAMPLE_WIDTH)) {
        let value = slots[place];
        if is_finite(value) {
            let is_first = low > high;
            low = select(min(low, value), value, is_first);
            high = select(max(high, value), value, is_first);
        }
    }
    for (var bin = 0u; bin < BIN_COUNT; bin++) {
        slots[bins + bin] = 0.0;
    }
}

// A sample within a bin of the range joins the end bin; one farther out doubles the range.
fn widen(value: real) {
    if low == high {
        let counted = slots[bins];
        slots[bins] = 0.0;
        slots[bins + select(0u, BIN_COUNT - 1u, value < low)] = counted;
        low = min(low, value);
        high = max(high, value);
    }
    let slack = (high - low) / real(BINS);
    let grows_down = value < low;
    // All the doublings are made at once, so that the bins are moved only once.
    var doublings = 0u;
    while value < low - slack || value > high + slack {
        let width = high - low;
        low -= select(0.0, width, grows_down);
        high += select(width, 0.0, grows_down);
        doublings++;
    }
    // Counted from the end that stays, each bin moves to a lower one.
    let flip = select(0u, BIN_COUNT - 1u, grows_down);
    for (var bin = 1u; bin < BIN_COUNT && doublings > 0u; bin++) {
        let counted = slots[bins + (bin ^ flip)];
        slots[bins + (bin ^ flip)] = 0.0;
        slots[bins + ((bin >> min(doublings, 31u)) ^ flip)] += counted;
    }
}
