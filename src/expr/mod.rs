//! Expressions: parsing into a graph, symbolic differentiation, and straight-line programs for the engines.

mod derive;
mod factor;
mod function;
mod graph;
mod lex;
mod linear;
mod lower;
mod op;
mod parse;
mod program;
#[cfg(test)]
mod tests;
mod typed;
mod value;

pub use function::{Function, Functions, Unexpanded};
pub use graph::{Expr, Graph, Node, Operand, Var};
pub use lex::{SyntaxError, canonical_name, is_name};
pub use lower::Float;
pub use op::{Binary, Unary};
pub use parse::{Formula, MAX_NESTING, Relation, is_built_in};
pub use program::{Dual, Number, Program, Rounded, Routine};
pub use typed::{Flag, Real};
pub use value::{Argument, Truth, Value};
