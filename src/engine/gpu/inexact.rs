//! A test mode: rewrites a kernel to use the worst arithmetic that WGSL allows, which software drivers never do.
//!
//! Each inexact operation on reals becomes a call of its *twin*, a less accurate function in shaders/inexact. Each sum with
//! a product becomes a fused multiply-add.

use naga::{
    Arena, BinaryOperator, Block, Expression, Function, Handle, MathFunction, Module, Scalar, Span,
    Statement, TypeInner,
};

use super::source::{Kernel, validated};
use crate::error::Result;

const DIRECTIVE: &str = "enable wgpu_f64;";

/// The kernel as a rewritten naga module. It needs a device with f64, where the f32 twins form their exact products.
pub fn module(kernel: &Kernel) -> Result<Module> {
    let of_format = kernel.float.pick(
        include_str!("../../../shaders/inexact/f32.wgsl"),
        include_str!("../../../shaders/inexact/f64.wgsl"),
    );
    // naga numbers functions in the source's order, each after those that it calls. So the twins, and the exact
    // functions that they use, come before all that is rewritten.
    let twins = [DIRECTIVE, of_format, include_str!("../../../shaders/inexact/common.wgsl")].join("\n");
    let (original, info) = validated(&(twins + &kernel.source.replace(DIRECTIVE, "")))?;
    let real = TypeInner::Scalar(kernel.float.pick(Scalar::F32, Scalar::F64));
    let rewrite = |function: &mut Function, info: &naga::valid::FunctionInfo| {
        let is_real =
            |expression: Handle<Expression>| *info[expression].ty.inner_with(&original.types) == real;
        let mut rewriter = Rewriter {
            module: &original,
            is_real: &is_real,
            before: function.expressions.clone(),
            after: &mut function.expressions,
        };
        rewriter.block(&mut function.body);
    };

    let (mut module, last_twin) = (original.clone(), named(&original, "fused_subtract_from"));
    for (handle, function) in module.functions.iter_mut().filter(|(handle, _)| *handle > last_twin) {
        rewrite(function, &info[handle]);
    }
    for (index, entry_point) in module.entry_points.iter_mut().enumerate() {
        rewrite(&mut entry_point.function, info.get_entry_point(index));
    }
    Ok(module)
}

fn named(module: &Module, name: &str) -> Handle<Function> {
    module.functions.fetch_if(|function| function.name.as_deref() == Some(name)).expect("it has a twin")
}

/// Rewrites one function. An expression keeps its handle, and becomes the result of a call.
struct Rewriter<'a> {
    module: &'a Module,
    is_real: &'a dyn Fn(Handle<Expression>) -> bool,
    before: Arena<Expression>,
    after: &'a mut Arena<Expression>,
}

impl Rewriter<'_> {
    fn block(&mut self, block: &mut Block) {
        for (mut statement, span) in std::mem::take(block).span_into_iter() {
            match &mut statement {
                Statement::Emit(range) => {
                    range.for_each(|expression| block.push(self.evaluation(expression), Span::UNDEFINED));
                    continue;
                }
                Statement::Block(inner) => self.block(inner),
                Statement::If { accept: first, reject: second, .. }
                | Statement::Loop { body: first, continuing: second, .. } => {
                    self.block(first);
                    self.block(second);
                }
                Statement::Switch { cases, .. } => {
                    cases.iter_mut().for_each(|case| self.block(&mut case.body))
                }
                _ => {}
            }
            block.push(statement, span);
        }
    }

    /// The statement that gives an expression its value.
    fn evaluation(&mut self, expression: Handle<Expression>) -> Statement {
        let Some((name, arguments)) = (self.is_real)(expression).then(|| self.twin(expression)).flatten()
        else {
            return Statement::Emit(naga::Range::new_from_bounds(expression, expression));
        };
        let function = named(self.module, name);
        self.after[expression] = Expression::CallResult(function);
        Statement::Call { function, arguments, result: Some(expression) }
    }

    /// The name and arguments of the function that replaces an operation, or `None` if the operation is exact.
    fn twin(&self, expression: Handle<Expression>) -> Option<(&'static str, Vec<Handle<Expression>>)> {
        use BinaryOperator::{Add, Divide, Multiply, Subtract};
        use MathFunction::{Abs, Clamp, Exp, Floor, Max, Min, Round, Sqrt};
        let factors = |term: Handle<Expression>| match self.before[term] {
            Expression::Binary { op: Multiply, left, right } => Some((left, right)),
            _ => None,
        };
        Some(match self.before[expression] {
            Expression::Binary { op, left, right } => match (op, factors(left), factors(right)) {
                (Add, _, Some((a, b))) => ("fused_add", vec![a, b, left]),
                (Add, Some((a, b)), _) => ("fused_add", vec![a, b, right]),
                (Subtract, _, Some((a, b))) => ("fused_subtract_from", vec![a, b, left]),
                (Subtract, Some((a, b)), _) => ("fused_subtract", vec![a, b, right]),
                (Add, ..) => ("inexact_add", vec![left, right]),
                (Subtract, ..) => ("inexact_subtract", vec![left, right]),
                (Multiply, ..) => ("inexact_multiply", vec![left, right]),
                (Divide, ..) => ("inexact_divide", vec![left, right]),
                _ => unreachable!("{op:?} has no twin"),
            },
            Expression::Math { fun, arg, .. } => match fun {
                Sqrt => ("inexact_sqrt", vec![arg]),
                Exp => ("inexact_exp", vec![arg]),
                Abs | Clamp | Floor | Max | Min | Round => return None,
                _ => unreachable!("{fun:?} has no twin"),
            },
            _ => return None,
        })
    }
}
