//! The types that a program's values can have: reals, flags, choices, and lists and structs of those.

use std::marker::PhantomData;

use crate::expr::{Expr, Flag, Graph, Real, Truth, Value};

/// A structured value that can be flattened to a list of scalar expressions.
pub trait Bundle<'g>: Sized {
    /// A value of the same shape, with each real replaced, in order.
    fn map(&self, replace: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self;

    fn parts(&self) -> Vec<Expr<'g>> {
        let mut parts = Vec::new();
        self.map(&mut |part| {
            parts.push(part);
            part
        });
        parts
    }
}

/// Makes a struct a [`Bundle`], given its name and all its fields.
macro_rules! bundle {
    ($name:ident { $($field:ident),* }) => {
        impl<'g> $crate::language::Bundle<'g> for $name<'g> {
            fn map(&self, replace: &mut dyn FnMut($crate::expr::Expr<'g>) -> $crate::expr::Expr<'g>) -> Self {
                Self { $($field: $crate::language::Bundle::map(&self.$field, replace)),* }
            }
        }
    };
}
pub(crate) use bundle;

/// Selects, component by component, `yes` where `test` is set and `no` elsewhere.
pub fn choose<'g, T: Bundle<'g>>(test: Flag<'g>, yes: T, no: T) -> T {
    let mut others = no.parts().into_iter();
    yes.map(&mut |part| test.0.select(part, others.next().expect("both have one shape")))
}

/// A run-time value of the enum `E`, stored as its numeric code.
#[derive(Clone, Copy)]
pub struct Choice<'g, E>(Real<'g>, PhantomData<E>);

impl<'g, E: Into<f64>> Choice<'g, E> {
    pub fn of(graph: &'g Graph, variant: E) -> Self {
        Self(Real::constant(graph, variant.into()), PhantomData)
    }

    pub fn is(self, variant: E) -> Flag<'g> {
        self.0.eq(variant.into())
    }

    /// Returns `variant` where `test` is set, and `self` elsewhere.
    pub fn or_if(self, test: Flag<'g>, variant: E) -> Self {
        Self(test.select(variant.into(), self.0), PhantomData)
    }
}

impl<'g, E> Bundle<'g> for Choice<'g, E> {
    fn map(&self, replace: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self {
        Self(Bundle::map(&self.0, replace), PhantomData)
    }
}

impl<'g> Bundle<'g> for Real<'g> {
    fn map(&self, replace: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self {
        Self(replace(self.0))
    }
}

impl<'g> Bundle<'g> for Flag<'g> {
    fn map(&self, replace: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self {
        Self(replace(self.0))
    }
}

impl<'g> Bundle<'g> for () {
    fn map(&self, _: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self {}
}

impl<'g, A: Bundle<'g>, B: Bundle<'g>> Bundle<'g> for (A, B) {
    fn map(&self, replace: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self {
        (self.0.map(replace), self.1.map(replace))
    }
}

impl<'g, T: Bundle<'g>> Bundle<'g> for Vec<T> {
    fn map(&self, replace: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self {
        self.iter().map(|entry| entry.map(replace)).collect()
    }
}

impl<'g, T: Bundle<'g>, const N: usize> Bundle<'g> for [T; N] {
    fn map(&self, replace: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self {
        std::array::from_fn(|i| self[i].map(replace))
    }
}
