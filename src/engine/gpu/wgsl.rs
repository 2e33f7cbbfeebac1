//! A routine as a WGSL function.

use crate::expr::{Binary, Float, Node, Routine, Unary, Var};
use crate::record::Field;

/// `place` names what a variable is read from and assigned to.
pub fn function(name: &str, routine: &Routine, float: Float, place: &dyn Fn(Var) -> String) -> String {
    let program = &routine.program;
    let mut text = format!("\nfn {name}() {{\n");
    for (i, node) in program.nodes.iter().enumerate() {
        text += &format!("    let v{i} = {};\n", expression(*node, float, place));
    }
    for (target, i) in routine.targets.iter().zip(&program.outputs) {
        text += &format!("    {} = v{i};\n", place(*target));
    }
    text + "}"
}

pub fn is_scalar(field: Field) -> bool {
    use Field::*;
    matches!(
        field,
        Goal | StepBudget | MaxLogNorm | Frequency | ReferenceTime | ReferenceTimeLo | Status | Doubt
    ) || matches!(field, Count | StepsLeft | Steps | Step | Time | TimeLo | Shift | LogNorm | ReturnLag)
        || matches!(
            field,
            ReturnDistance | Epoch | Longest | Dt | Trial | Error | StepDoubt | Failure | Counted
        )
        || matches!(
            field,
            Stopped | Route | Chatter | LongestDwell | Coarseness | Pending | Cause | Stiffness
        )
}

pub fn variable(var: Var) -> String {
    if is_scalar(Field::of(var)) { var.family.into() } else { format!("{}[{}]", var.family, var.index) }
}

fn expression(node: Node<usize>, float: Float, place: &dyn Fn(Var) -> String) -> String {
    match node {
        Node::Const(bits) => literal(f64::from_bits(bits), float),
        Node::Var(var) => place(var),
        Node::Unary(Unary::Neg, a) => format!("-v{a}"),
        Node::Unary(Unary::IsNan, a) => format!("real(is_nan(v{a}))"),
        Node::Unary(op, a) => {
            let name = match op {
                Unary::Abs => "abs",
                Unary::Floor => "floor",
                Unary::Sqrt => "square_root",
                Unary::Exp => "exponential",
                Unary::Ln => "logarithm",
                Unary::Upper => "upper",
                Unary::Opaque => "opaque",
                _ => unreachable!("{op:?} is lowered"),
            };
            format!("{name}(v{a})")
        }
        Node::Binary(op, a, b) => match op {
            Binary::Add => format!("v{a} + v{b}"),
            Binary::Sub => format!("v{a} - v{b}"),
            Binary::Mul => format!("v{a} * v{b}"),
            Binary::Div => format!("v{a} / v{b}"),
            Binary::Lesser => format!("min(v{a}, v{b})"),
            Binary::Greater => format!("max(v{a}, v{b})"),
            Binary::Less => format!("real(v{a} < v{b})"),
            Binary::AtMost => format!("real(v{a} <= v{b})"),
            Binary::Equal => format!("real(v{a} == v{b})"),
            Binary::SignedExp => format!("signed_exp(v{a}, v{b})"),
            _ => unreachable!("{op:?} is lowered"),
        },
        Node::Select(test, a, b) => format!("select(v{b}, v{a}, v{test} != 0.0)"),
    }
}

/// WGSL refuses a literal that its type cannot hold.
fn literal(value: f64, float: Float) -> String {
    match float.pick(f64::from(value as f32), value) {
        held if held.is_finite() => format!("real({held:?})"),
        f64::INFINITY => "infinity()".into(),
        f64::NEG_INFINITY => "-infinity()".into(),
        _ => "nan()".into(),
    }
}
