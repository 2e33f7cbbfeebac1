// One thread applies a rule to one slot.
//
// Needs queues.wgsl, and from the host `apply_rule`, which sets `route` to the next stage.

var<private> route: real;

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if take(id.x) {
        apply_rule();
        send(u32(route));
    }
}
