// Copies points between the host's rows and the slots, with one thread for each value.
//
// A row begins with its slot number. In a row that leaves, the submission's stamp is added to that number. Needs
// queues.wgsl and orders.wgsl.

@group(0) @binding(6) var<storage, read> columns: array<u32>;
@group(0) @binding(7) var<storage, read_write> rows: array<real>;

fn place_in_slot(slot: u32, column: u32) -> u32 {
    return slot * u32(SLOT_LENGTH) + columns[stage.first_column + column - 1u];
}

@compute @workgroup_size(GROUP_SIZE)
fn admit(@builtin(global_invocation_id) id: vec3<u32>) {
    let row = id.x / (stage.width + 1u);
    let column = id.x % (stage.width + 1u);
    if row >= orders.admitted {
        return;
    }
    let slot = u32(rows[id.x - column]);
    if column == 0u {
        // Slots are queued in the host's order, since neighbouring points take similar steps. schedule.wgsl then advances
        // the tail.
        entries[entry_place(0u, atomicLoad(&control.queues[0].tail) + row)] = slot;
    } else {
        slots[place_in_slot(slot, column)] = rows[id.x];
    }
}

@compute @workgroup_size(GROUP_SIZE)
fn release(@builtin(global_invocation_id) id: vec3<u32>) {
    let order = orders.stages[stage.id];
    let row = id.x / (stage.width + 1u);
    let column = id.x % (stage.width + 1u);
    if row >= order.leaving {
        return;
    }
    let slot = entries[entry_place(stage.id, order.first_leaving + row)];
    if column == 0u {
        rows[order.first_output + id.x] = real(slot + orders.stamp);
    } else {
        rows[order.first_output + id.x] = slots[place_in_slot(slot, column)];
    }
}
