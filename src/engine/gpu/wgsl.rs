//! Translates expression graphs to WGSL statements.

use rustc_hash::FxHashMap;

use crate::expr::{Binary, Expr, Float, Graph, Node, Routine, Unary, Var};

/// Writes a routine as a WGSL function without parameters. `place` gives the WGSL expression through which each variable is
/// read and assigned.
pub fn function(name: &str, routine: &Routine, float: Float, place: &dyn Fn(Var) -> String) -> String {
    let graph = Graph::default();
    let mut emitter = Emitter::new(float, place);
    emitter.open(&format!("fn {name}()"));
    emitter.assign(
        routine.targets.iter().map(|&target| place(target)).zip(graph.thaw(&routine.program)).collect(),
    );
    emitter.close();
    emitter.text
}

/// The WGSL text of a computed value, with its type.
#[derive(Clone)]
enum Term {
    Real(String),
    Bool(String),
}

/// Writes WGSL text. Each node is computed once, in a `let`, and again only where that `let` is out of scope.
pub struct Emitter<'a, 'g> {
    pub text: String,
    float: Float,
    place: &'a dyn Fn(Var) -> String,
    /// The nodes that each open block has named, the innermost last.
    scopes: Vec<FxHashMap<Expr<'g>, Term>>,
    names: usize,
}

impl<'a, 'g> Emitter<'a, 'g> {
    pub fn new(float: Float, place: &'a dyn Fn(Var) -> String) -> Self {
        Self { text: String::new(), float, place, scopes: Vec::new(), names: 0 }
    }

    pub fn line(&mut self, line: &str) {
        self.text += &format!("{}{line}\n", "    ".repeat(self.scopes.len()));
    }

    pub fn open(&mut self, header: &str) {
        self.line(&format!("{header} {{"));
        self.scopes.push(FxHashMap::default());
    }

    pub fn open_if(&mut self, condition: Expr<'g>) {
        self.compute(&[condition]);
        self.open(&format!("if {}", self.truth(condition)));
        self.name(condition, Term::Bool("true".into()));
    }

    pub fn close(&mut self) {
        self.scopes.pop();
        self.line("}");
    }

    /// Writes a simultaneous assignment: all values are computed before any target is assigned.
    pub fn assign(&mut self, assignments: Vec<(String, Expr<'g>)>) {
        self.compute(&assignments.iter().map(|&(_, value)| value).collect::<Vec<_>>());
        for (target, value) in assignments {
            self.line(&format!("{target} = {};", self.real(value)));
        }
    }

    /// Writes a `let` for each node that `roots` need and that is not yet in scope. Constants stay literals.
    pub fn compute(&mut self, roots: &[Expr<'g>]) {
        let Some(first) = roots.first() else { return };
        for expr in first.graph.reachable_until(roots, |expr| self.term(expr).is_some()) {
            let (mut term, name) = (self.expression(expr), format!("v{}", self.names));
            if expr.value().is_none() {
                let (Term::Real(text) | Term::Bool(text)) = &mut term;
                self.line(&format!("let {name} = {text};"));
                (*text, self.names) = (name, self.names + 1);
            }
            self.name(expr, term);
        }
    }

    fn name(&mut self, expr: Expr<'g>, term: Term) {
        self.scopes.last_mut().expect("a function is open").insert(expr, term);
    }

    fn term(&self, expr: Expr<'g>) -> Option<&Term> {
        self.scopes.iter().rev().find_map(|scope| scope.get(&expr))
    }

    fn real(&self, expr: Expr<'g>) -> String {
        match self.term(expr).expect("operands are computed first") {
            Term::Real(name) => name.clone(),
            Term::Bool(name) => format!("real({name})"),
        }
    }

    fn truth(&self, expr: Expr<'g>) -> String {
        match self.term(expr).expect("operands are computed first") {
            Term::Real(name) => format!("({name} != 0.0)"),
            Term::Bool(name) => name.clone(),
        }
    }

    /// A value as an `i32`. A constant becomes an integer literal, because naga cannot convert an f64 constant to an
    /// integer.
    fn bits(&self, expr: Expr<'g>) -> String {
        expr.value().map_or_else(|| format!("i32({})", self.real(expr)), |value| format!("{value}i"))
    }

    /// The WGSL for one node whose operands are computed. The graph represents truth values as the reals 0 and 1; here
    /// comparisons, and logical operations on them, become booleans again.
    fn expression(&self, expr: Expr<'g>) -> Term {
        let is_bool = |operand: Expr<'g>| matches!(self.term(operand), Some(Term::Bool(_)));
        match expr.node() {
            Node::Binary(Binary::Mul, a, b) if is_bool(a) && is_bool(b) => {
                Term::Bool(format!("{} & {}", self.truth(a), self.truth(b)))
            }
            Node::Select(a, one, b) if one.value() == Some(1.0) && is_bool(b) => {
                Term::Bool(format!("{} | {}", self.truth(a), self.truth(b)))
            }
            Node::Binary(Binary::Sub, one, a) if one.value() == Some(1.0) && is_bool(a) => {
                Term::Bool(format!("!{}", self.truth(a)))
            }
            Node::Select(test, a, b) => {
                Term::Real(format!("select({}, {}, {})", self.real(b), self.real(a), self.truth(test)))
            }
            Node::Binary(Binary::Union, a, b) => {
                Term::Real(format!("real({} | {})", self.bits(a), self.bits(b)))
            }
            Node::Const(bits) => Term::Real(literal(f64::from_bits(bits), self.float)),
            Node::Var(var) => Term::Real((self.place)(var)),
            Node::Unary(op, a) => unary(op, &self.real(a)),
            Node::Binary(op, a, b) => binary(op, &self.real(a), &self.real(b)),
        }
    }
}

fn unary(op: Unary, a: &str) -> Term {
    let name = match op {
        Unary::IsNan => return Term::Bool(format!("is_nan({a})")),
        Unary::IsFinite => return Term::Bool(format!("is_finite({a})")),
        Unary::Neg => "-",
        Unary::Abs => "abs",
        Unary::Floor => "floor",
        Unary::Sqrt => "square_root",
        Unary::Exp => "exponential",
        Unary::Ln => "logarithm",
        Unary::InverseTenthRoot => "inverse_tenth_root",
        Unary::Upper => "upper",
        Unary::Opaque => "opaque",
        _ => unreachable!("{op:?} is lowered"),
    };
    Term::Real(format!("{name}({a})"))
}

fn binary(op: Binary, a: &str, b: &str) -> Term {
    Term::Real(match op {
        Binary::Less => return Term::Bool(format!("{a} < {b}")),
        Binary::AtMost => return Term::Bool(format!("{a} <= {b}")),
        Binary::Equal => return Term::Bool(format!("{a} == {b}")),
        Binary::Add => format!("{a} + {b}"),
        Binary::Sub => format!("{a} - {b}"),
        Binary::Mul => format!("{a} * {b}"),
        Binary::Div => format!("{a} / {b}"),
        Binary::Lesser => format!("min({a}, {b})"),
        Binary::Greater => format!("max({a}, {b})"),
        Binary::SignedExp => format!("signed_exp({a}, {b})"),
        _ => unreachable!("{op:?} is lowered"),
    })
}

/// A constant as WGSL. Infinities and NaN become calls, because WGSL rejects a literal that its type cannot hold.
fn literal(value: f64, float: Float) -> String {
    match float.pick(f64::from(value as f32), value) {
        rounded if rounded.is_finite() => format!("real({rounded:?})"),
        f64::INFINITY => "infinity()".into(),
        f64::NEG_INFINITY => "-infinity()".into(),
        _ => "nan()".into(),
    }
}
