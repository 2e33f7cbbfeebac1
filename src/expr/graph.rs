//! A hash-consed expression graph: equal subexpressions share one node.
//!
//! A node comes after its operands, so every pass is a loop and no model is too deep for the stack.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::ops::{Add, Div, Mul, Neg, Not, Sub};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Binary, Unary};

/// Element `index` of the array called `family`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var {
    pub family: &'static str,
    pub index: usize,
}

/// An operation on operands of type `T`. A constant is held as its bits, so that it can be hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node<T> {
    Const(u64),
    Var(Var),
    Unary(Unary, T),
    Binary(Binary, T, T),
    Select(T, T, T),
}

impl<T: Copy> Node<T> {
    pub fn map<U>(self, mut convert: impl FnMut(T) -> U) -> Node<U> {
        match self {
            Self::Const(bits) => Node::Const(bits),
            Self::Var(var) => Node::Var(var),
            Self::Unary(op, a) => Node::Unary(op, convert(a)),
            Self::Binary(op, a, b) => Node::Binary(op, convert(a), convert(b)),
            Self::Select(test, a, b) => Node::Select(convert(test), convert(a), convert(b)),
        }
    }

    pub fn operands(self) -> impl Iterator<Item = T> {
        match self {
            Self::Const(_) | Self::Var(_) => [None; 3],
            Self::Unary(_, a) => [Some(a), None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None],
            Self::Select(test, a, b) => [Some(test), Some(a), Some(b)],
        }
        .into_iter()
        .flatten()
    }
}

#[derive(Default)]
pub struct Graph {
    nodes: RefCell<Vec<Node<usize>>>,
    known: RefCell<FxHashMap<Node<usize>, usize>>,
}

/// A node of a [`Graph`], with the arithmetic operators.
#[derive(Clone, Copy)]
pub struct Expr<'g> {
    pub graph: &'g Graph,
    id: usize,
}

impl Graph {
    pub fn constant(&self, value: f64) -> Expr<'_> {
        // Adding zero turns -0 into 0, so that there is one zero.
        self.intern(Node::Const((value + 0.0).to_bits()))
    }

    pub fn var(&self, var: Var) -> Expr<'_> {
        self.intern(Node::Var(var))
    }

    pub fn sum<'g>(&'g self, terms: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        terms.into_iter().fold(self.constant(0.0), Add::add)
    }

    pub fn any<'g>(&'g self, tests: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        tests.into_iter().fold(self.constant(0.0), Expr::or)
    }

    pub fn all<'g>(&'g self, tests: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        tests.into_iter().fold(self.constant(1.0), Expr::and)
    }

    /// Adds a node, after constant folding and simple algebraic identities such as x + 0 = x and 0 × x = 0.
    pub fn make<'g>(&'g self, node: Node<Expr<'g>>) -> Expr<'g> {
        self.fold(node).unwrap_or_else(|| self.intern(node.map(|operand| operand.id)))
    }

    fn intern(&self, node: Node<usize>) -> Expr<'_> {
        let id = *self.known.borrow_mut().entry(node).or_insert_with(|| {
            let mut nodes = self.nodes.borrow_mut();
            nodes.push(node);
            nodes.len() - 1
        });
        Expr { graph: self, id }
    }

    fn fold<'g>(&'g self, node: Node<Expr<'g>>) -> Option<Expr<'g>> {
        use Binary::{Add, Div, Mul, Pow, Sub, Union};
        Some(match node {
            Node::Const(_) | Node::Var(_) => return None,
            Node::Unary(op, a) => match (op, a.node()) {
                (Unary::Neg, Node::Unary(Unary::Neg, inner)) => inner,
                _ => self.constant(op.apply(a.value()?)),
            },
            Node::Binary(op, a, b) => match (op, a.value(), b.value()) {
                (_, Some(a), Some(b)) => self.constant(op.apply(a, b)),
                (Add | Sub | Union, _, Some(0.0)) | (Mul | Div, _, Some(1.0)) | (Mul | Div, Some(0.0), _) => {
                    a
                }
                (Add | Union, Some(0.0), _) | (Mul, Some(1.0), _) | (Mul, _, Some(0.0)) => b,
                (Sub, Some(0.0), _) | (Mul, Some(-1.0), _) => -b,
                (Mul, _, Some(-1.0)) => -a,
                (Pow, _, Some(0.5)) => a.unary(Unary::Sqrt),
                (Pow, _, Some(n)) if n.fract() == 0.0 && n.abs() <= 64.0 => a.whole_power(n as i32),
                _ => match (op, a.node(), b.node()) {
                    (Add, _, Node::Unary(Unary::Neg, b)) => a - b,
                    (Sub, _, Node::Unary(Unary::Neg, b)) => a + b,
                    (Mul, Node::Const(_), Node::Unary(Unary::Neg, b)) => -a * b,
                    _ => return None,
                },
            },
            Node::Select(test, a, b) => match test.value() {
                Some(0.0) => b,
                Some(_) => a,
                None if a == b => a,
                None => return None,
            },
        })
    }

    /// The position that the next new node will have.
    pub fn next_position(&self) -> usize {
        self.nodes.borrow().len()
    }

    /// Every node that the roots use, operands first.
    pub fn reachable<'g>(&'g self, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
        self.reachable_until(roots, |_| false)
    }

    /// Every node that the roots use, operands first, without including or descending into those that `is_known` selects.
    pub fn reachable_until<'g>(
        &'g self,
        roots: &[Expr<'g>],
        is_known: impl Fn(Expr<'g>) -> bool,
    ) -> Vec<Expr<'g>> {
        let nodes = self.nodes.borrow();
        let mut seen = FxHashSet::default();
        let mut pending: Vec<usize> = roots.iter().map(|root| root.id).collect();
        while let Some(id) = pending.pop() {
            if !is_known(Expr { graph: self, id }) && seen.insert(id) {
                pending.extend(nodes[id].operands());
            }
        }
        let mut ids: Vec<usize> = seen.into_iter().collect();
        ids.sort_unstable();
        ids.into_iter().map(|id| Expr { graph: self, id }).collect()
    }

    /// Folds the graph from the leaves up, and returns the roots' results. `visit` is called once for each node, with the
    /// original expression and with the node's operands replaced by their results.
    pub fn reduce<'g, T: Copy>(
        &'g self,
        roots: &[Expr<'g>],
        mut visit: impl FnMut(Expr<'g>, Node<T>) -> T,
    ) -> Vec<T> {
        let mut values: FxHashMap<usize, T> = FxHashMap::default();
        for expr in self.reachable(roots) {
            let value = visit(expr, expr.node().map(|operand| values[&operand.id]));
            values.insert(expr.id, value);
        }
        roots.iter().map(|root| values[&root.id]).collect()
    }

    /// Rebuilds the roots from the leaves up. `replace` sees each node with rewritten operands, and may return a substitute.
    pub fn rewrite<'g>(
        &'g self,
        roots: &[Expr<'g>],
        mut replace: impl FnMut(Node<Expr<'g>>) -> Option<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        self.reduce(roots, |_, node| replace(node).unwrap_or_else(|| self.make(node)))
    }

    pub fn substitute<'g>(
        &'g self,
        roots: &[Expr<'g>],
        value_of: impl Fn(Var) -> Option<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        self.rewrite(roots, |node| if let Node::Var(var) = node { value_of(var) } else { None })
    }

    pub fn variables<'g>(&'g self, roots: &[Expr<'g>]) -> BTreeSet<Var> {
        let var = |expr: Expr<'g>| if let Node::Var(var) = expr.node() { Some(var) } else { None };
        self.reachable(roots).into_iter().filter_map(var).collect()
    }
}

impl<'g> Expr<'g> {
    pub fn node(self) -> Node<Self> {
        let node = self.graph.nodes.borrow()[self.id];
        node.map(|id| Self { id, ..self })
    }

    /// Nodes are numbered in the order in which they were made.
    pub fn position(self) -> usize {
        self.id
    }

    /// The number, if this is a constant.
    pub fn value(self) -> Option<f64> {
        if let Node::Const(bits) = self.node() { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn is_zero(self) -> bool {
        self.value() == Some(0.0)
    }

    pub fn variables(self) -> BTreeSet<Var> {
        self.graph.variables(&[self])
    }

    /// All subexpressions, including this one, operands first.
    pub fn parts(self) -> Vec<Self> {
        self.graph.reachable(&[self])
    }

    pub fn replaced(self, part: Self, with: Self) -> Self {
        self.graph.reduce(&[self], |whole, node| if whole == part { with } else { self.graph.make(node) })[0]
    }

    pub fn sign(self) -> Self {
        self.unary(Unary::Sign)
    }

    pub fn unary(self, op: Unary) -> Self {
        self.graph.make(Node::Unary(op, self))
    }

    pub fn binary(self, op: Binary, other: impl Operand<'g>) -> Self {
        self.graph.make(Node::Binary(op, self, other.within(self.graph)))
    }

    /// `yes` where this is true, else `no`.
    pub fn select(self, yes: impl Operand<'g>, no: impl Operand<'g>) -> Self {
        self.graph.make(Node::Select(self, yes.within(self.graph), no.within(self.graph)))
    }

    pub fn abs(self) -> Self {
        self.unary(Unary::Abs)
    }

    pub fn exp(self) -> Self {
        self.unary(Unary::Exp)
    }

    pub fn ln(self) -> Self {
        self.unary(Unary::Ln)
    }

    pub fn sqrt(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    pub fn floor(self) -> Self {
        self.unary(Unary::Floor)
    }

    pub fn round(self) -> Self {
        (self + 0.5).floor()
    }

    /// The minimum of two operands that are never NaN.
    pub fn min(self, other: impl Operand<'g>) -> Self {
        self.binary(Binary::Lesser, other)
    }

    /// The maximum of two operands that are never NaN.
    pub fn max(self, other: impl Operand<'g>) -> Self {
        self.binary(Binary::Greater, other)
    }

    pub fn at_most(self, other: impl Operand<'g>) -> Self {
        self.binary(Binary::AtMost, other)
    }

    pub fn at_least(self, other: impl Operand<'g>) -> Self {
        other.within(self.graph).at_most(self)
    }

    pub fn less(self, other: impl Operand<'g>) -> Self {
        self.binary(Binary::Less, other)
    }

    pub fn greater(self, other: impl Operand<'g>) -> Self {
        other.within(self.graph).less(self)
    }

    pub fn equals(self, other: impl Operand<'g>) -> Self {
        self.binary(Binary::Equal, other)
    }

    pub fn and(self, other: Self) -> Self {
        self * other
    }

    pub fn or(self, other: Self) -> Self {
        match (self.is_zero(), other.is_zero()) {
            (_, true) => self,
            (true, _) => other,
            _ => self.select(1.0, other),
        }
    }

    /// An integer power by repeated squaring. It avoids `pow`, on which drivers disagree for a negative base.
    fn whole_power(self, exponent: i32) -> Self {
        match exponent {
            ..0 => 1.0 / self.whole_power(-exponent),
            0 => self.graph.constant(1.0),
            _ if exponent % 2 == 1 => self.whole_power(exponent - 1) * self,
            _ => {
                let root = self.whole_power(exponent / 2);
                root * root
            }
        }
    }
}

impl PartialEq for Expr<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Expr<'_> {}

impl Hash for Expr<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

/// An expression or a number.
pub trait Operand<'g> {
    fn within(self, graph: &'g Graph) -> Expr<'g>;
}

impl<'g> Operand<'g> for Expr<'g> {
    fn within(self, _: &'g Graph) -> Self {
        self
    }
}

impl<'g> Operand<'g> for f64 {
    fn within(self, graph: &'g Graph) -> Expr<'g> {
        graph.constant(self)
    }
}

impl Neg for Expr<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        self.unary(Unary::Neg)
    }
}

impl Not for Expr<'_> {
    type Output = Self;
    fn not(self) -> Self {
        1.0 - self
    }
}

macro_rules! operators {
    ($($op:ident $method:ident),*) => {$(
        impl<'g, T: Operand<'g>> $op<T> for Expr<'g> {
            type Output = Self;
            fn $method(self, other: T) -> Self {
                self.binary(Binary::$op, other)
            }
        }

        impl<'g> $op<Expr<'g>> for f64 {
            type Output = Expr<'g>;
            fn $method(self, other: Expr<'g>) -> Expr<'g> {
                other.graph.constant(self).binary(Binary::$op, other)
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);
