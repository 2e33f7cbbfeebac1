// Numbers that are held in two parts, as times are.

// Adds a term, by Knuth's two-sum.
fn two_part_sum(leading: real, rest: real, term: real) -> vec2<real> {
    let sum = opaque(leading + term);
    let taken = opaque(sum - leading);
    let lost = opaque(leading - opaque(sum - taken)) + opaque(term - taken) + rest;
    let total = opaque(sum + lost);
    return vec2(total, lost - opaque(total - sum));
}
