//! Translates XPPAUT's `.ode` files into scenario text.
//!
//! XPPAUT has no grammar but its program, so that is what is followed. Where the program would silently
//! compute with something other than what is written, the file is refused, with the fix.

// In the order that data flows.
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

/// The scenario that an `.ode` file stands for. Errors point into the `.ode` file.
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
