//! Translates a rule to a WGSL function on a slot.
//!
//! The function reads and writes four values at a time, because lavapipe's time to compile a kernel grows faster than
//! linearly in the number of buffer accesses.

use std::collections::BTreeSet;

use super::wgsl::function;
use crate::engine::flowchart::slot_offset;
use crate::expr::{Float, Routine, Var};
use crate::record::{Field, Layout};

pub fn rule_function(routine: &Routine, layout: &Layout, float: Float) -> String {
    let lowered = Routine { program: routine.program.lowered(float), targets: routine.targets.clone() };
    let offset = |var: Var| (Field::of(var) != Field::Route).then(|| slot_offset(layout, var));
    let written: BTreeSet<usize> =
        lowered.targets.iter().copied().filter_map(offset).map(|at| at / 4).collect();
    let mut used = written.clone();
    used.extend(lowered.program.variables().filter_map(offset).map(|at| at / 4));

    let place =
        |var: Var| offset(var).map_or_else(|| "route".into(), |at| format!("quad{}[{}]", at / 4, at % 4));
    let declarations: String =
        used.iter().map(|quad| format!("var<private> quad{quad}: vec4<real>;\n")).collect();
    let loads: String =
        used.iter().map(|quad| format!("    quad{quad} = slots[base / 4u + {quad}u];\n")).collect();
    let stores: String =
        written.iter().map(|quad| format!("    slots[base / 4u + {quad}u] = quad{quad};\n")).collect();
    let evaluate = function("evaluate_rule", &lowered, float, &place);
    format!("{declarations}{evaluate}\n\nfn apply_rule() {{\n{loads}    evaluate_rule();\n{stores}}}")
}
