//! Checks each formula against a scenario's limits, while an error can still point at its line in the `.ode` file.

use super::lines::Line;
use crate::error::{Error, Result};
use crate::expr::{Formula, Function, Functions, MAX_NESTING, Unexpanded};
use crate::scenario::read::MAX_TERMS;

/// A trial parse of the translated expressions. Like the scenario's reader, it inlines each call and counts the terms.
pub struct Rehearsal {
    functions: Functions,
    terms_left: usize,
}

impl Rehearsal {
    /// Declares the functions from their names and arguments. [`Self::define`] supplies their bodies.
    pub fn new(signatures: impl Iterator<Item = (String, Vec<String>)>) -> Self {
        let declared = |(name, arguments)| (name, Function { arguments, body: Formula::number(0.0) });
        Self { functions: signatures.map(declared).collect(), terms_left: MAX_TERMS }
    }

    pub fn define(&mut self, line: &Line, function: &str, body: &str) -> Result<()> {
        let body = self.parse(line, body)?;
        self.functions.get_mut(function).expect("it was declared").body = body;
        Ok(())
    }

    pub fn read(&mut self, line: &Line, expression: &str) -> Result<()> {
        match self.parse(line, expression)?.expanded(&self.functions, &mut self.terms_left) {
            Ok(_) => Ok(()),
            Err(Unexpanded::Fault(error)) => Err(line.fault(&error.message, "")),
            Err(Unexpanded::NoRoom) => Err(too_many_terms(line)),
        }
    }

    fn parse(&self, line: &Line, text: &str) -> Result<Formula> {
        Formula::parse_among(text, &[], &self.functions).map_err(|error| line.fault(&error.message, ""))
    }
}

pub fn too_deep(line: &Line) -> Error {
    line.fault(&format!("this is nested more than {MAX_NESTING} deep"), "name some parts as fixed quantities")
}

pub fn too_many_terms(line: &Line) -> Error {
    let message = format!("the model has more than {MAX_TERMS} numbers, names and operations");
    line.fault(&message, "arrays, sums and calls count as written out")
}

pub fn too_many(line: &Line, limit: usize, things: &str) -> Error {
    line.fault(&format!("a model may have at most {limit} {things}"), "")
}
