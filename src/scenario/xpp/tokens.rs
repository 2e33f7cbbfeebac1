//! Splits a formula into tokens.

use super::lines::Line;
use super::names::Names;
use super::statements::number;
use crate::error::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Token<'t> {
    Number(f64),
    Name(&'t str),
    /// An operator, a bracket or a comma, in a scenario's spelling.
    Symbol(&'static str),
    /// `i'`, the index of a sum.
    Counter,
    End,
}

/// Each operator's spelling in XPPAUT and in a scenario. A spelling comes before any that is a prefix of it.
#[rustfmt::skip]
const SYMBOLS: &[(&str, &str)] = &[
    ("**", "^"), ("^", "^"), ("<=", "<="), (">=", ">="), ("==", "=="), ("!=", "!="), ("<", "<"), (">", ">"),
    ("&", "and"), ("|", "or"), ("+", "+"), ("-", "-"), ("*", "*"), ("/", "/"), ("(", "("), (")", ")"), (",", ","),
];

/// Splits a formula into tokens. `text` must be normalised by [`key`](super::names::key), since XPPAUT drops every space
/// before it reads a formula.
pub fn tokens<'t>(line: &Line, text: &'t str, names: &Names, arguments: &[String]) -> Result<Vec<Token<'t>>> {
    let is_declared = |name: &str| names.find(name).is_some() || arguments.iter().any(|other| other == name);
    let mut tokens = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let word = &rest[..rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len())];
        let (token, length) = match names.odd_name_length(rest) {
            Some(length) if length >= word.len() => (Token::Name(&rest[..length]), length),
            _ if rest.starts_with("i'") => (Token::Counter, 2),
            _ if first.is_ascii_digit() || first == '.' => read_number(line, rest)?,
            _ if word == "not"
                || (word.strip_prefix("not").is_some_and(is_declared) && !is_declared(word)) =>
            {
                (Token::Symbol("not"), 3)
            }
            _ if !word.is_empty() => (Token::Name(word), word.len()),
            _ => match SYMBOLS.iter().find(|(spelling, _)| rest.starts_with(spelling)) {
                Some((spelling, symbol)) => (Token::Symbol(symbol), spelling.len()),
                None => {
                    let message = format!("`{}` has no meaning in a formula", first.escape_debug());
                    return Err(line.fault_at(&first.to_string(), &message, ""));
                }
            },
        };
        tokens.push(token);
        rest = &rest[length..];
    }
    tokens.push(Token::End);
    Ok(tokens)
}

fn read_number<'t>(line: &Line, text: &str) -> Result<(Token<'t>, usize)> {
    let after_digits = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let exponent = after_digits.strip_prefix('e').map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest));
    let rest =
        exponent.map_or(after_digits, |digits| digits.trim_start_matches(|c: char| c.is_ascii_digit()));
    let written = &text[..text.len() - rest.len()];
    match number(written) {
        Some(value) => Ok((Token::Number(value), written.len())),
        None => Err(line.fault_at(written, "this is not a finite number", "write it as 1.5 or 2e-3")),
    }
}
