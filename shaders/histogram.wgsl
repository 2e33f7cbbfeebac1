// One thread counts the samples of one state or output into its histogram. src/engine/histogram.rs is the CPU's version.
//
// A histogram holds the two ends of its range, then the count in each bin. If low > high, it is empty. Needs queues.wgsl,
// and from the host the constants in capitals.

const BIN_COUNT = u32(BINS);

var<private> low: real;
var<private> high: real;
// The index of the first bin in `slots`.
var<private> bins: u32;

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if !take(id.x / u32(REPORTED)) {
        return;
    }
    let state = id.x % u32(REPORTED);
    let histogram = base + u32(FIRST_HISTOGRAM) + state * (BIN_COUNT + 2u);
    let first = base + u32(FIRST_SAMPLE) + state;
    let count = min(u32(slots[base + u32(COUNT_PLACE)]), u32(MAX_SAMPLES));
    low = slots[histogram];
    high = slots[histogram + 1u];
    bins = histogram + 2u;

    cover(sample_range(first, count));
    for (var k = 0u; k < count; k++) {
        let value = slots[first + k * u32(SAMPLE_WIDTH)];
        if is_finite(value) {
            slots[bins + bin_of(value)] += 1.0;
        }
    }
    slots[histogram] = low;
    slots[histogram + 1u] = high;
    if state == 0u {
        send(stage.then);
    }
}

// The least and the greatest finite sample, or (1, -1) if there is none.
fn sample_range(first: u32, count: u32) -> vec2<real> {
    var range = vec2<real>(1.0, -1.0);
    for (var k = 0u; k < count; k++) {
        let value = slots[first + k * u32(SAMPLE_WIDTH)];
        if is_finite(value) {
            range = select(vec2(min(range.x, value), max(range.y, value)), vec2(value), range.x > range.y);
        }
    }
    return range;
}

fn bin_of(value: real) -> u32 {
    let fraction = select(0.0, (value - low) / (high - low), high > low);
    return min(u32(clamp(fraction, 0.0, 1.0) * real(BINS)), BIN_COUNT - 1u);
}

// Extends the histogram's range to cover `range`, and moves the existing counts to their new bins.
fn cover(range: vec2<real>) {
    if low > high {
        low = range.x;
        high = range.y;
        for (var bin = 0u; bin < BIN_COUNT; bin++) {
            slots[bins + bin] = 0.0;
        }
    } else if range.x > range.y {
        return;
    } else if low == high {
        let only = low;
        let counted = slots[bins];
        low = min(low, range.x);
        high = max(high, range.y);
        slots[bins] = 0.0;
        slots[bins + bin_of(only)] = counted;
    } else {
        low = widen(high, low, range.x);
        high = widen(low, high, range.y);
    }
}

// Doubles the range away from its `fixed` end until `sample` is within a bin of it, and returns the other end.
fn widen(fixed: real, moving: real, sample: real) -> real {
    let direction = select(real(1.0), -1.0, moving < fixed);
    let overshoot = direction * (sample - moving) - abs(moving - fixed) / real(BINS);
    if !(overshoot > 0.0) {
        return moving;
    }
    // The width is doubled instead of the end being moved, since rounding could leave the end unchanged.
    var width = max(abs(moving - fixed), MIN_NORMAL);
    var doublings = 0u;
    for (; doublings < u32(MAX_DOUBLINGS) && width < abs(sample - fixed); doublings++) {
        width *= 2.0;
    }
    // Merges the bins. Counted from the fixed end, each count moves to a lower bin, so this can be done in place.
    let flip = select(0u, BIN_COUNT - 1u, direction < 0.0);
    for (var bin = 1u; bin < BIN_COUNT; bin++) {
        let counted = slots[bins + (bin ^ flip)];
        slots[bins + (bin ^ flip)] = 0.0;
        slots[bins + ((bin >> min(doublings, 31u)) ^ flip)] += counted;
    }
    let end = fixed + direction * width;
    return select(sample, end, is_finite(end));
}
