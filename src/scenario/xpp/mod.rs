//! Translates XPPAUT's `.ode` files into scenario text.
//!
//! XPPAUT has no formal grammar, so this follows the behaviour of its parser. Where XPPAUT would silently
//! compute something other than what is written, the file is refused, and the error gives the fix.

// The modules are listed in the order of the translation's steps.
mod lines;

mod limits;

mod arrays;

mod statements;

mod names;

mod formula;

mod tokens;

mod parse;

mod uses;

mod zeros;

mod globals;

mod model;

mod studies;

mod toml;

mod write;

#[cfg(test)]
mod tests;

use super::Source;
use crate::error::{Result, refuse};

/// Translates an `.ode` file into a scenario's TOML text. Errors point into the `.ode` file.
pub fn translate(source: &Source) -> Result<String> {
    let listing = lines::read(source)?;
    let statements = statements::read(&listing.lines)?;
    let model = model::Model::read(&statements)?;
    if model.states.is_empty() {
        refuse!("{} has no differential equation, such as x'=-x", source.path);
    }
    let studies = studies::Studies::read(&statements, &model)?;
    write::scenario(&listing, &model, &studies)
}
