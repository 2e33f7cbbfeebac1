//! Expands arrays such as `x[1..4]'=x[j-1]`, and `%[1..4]` blocks. As in XPPAUT, indices are replaced as text.

use std::slice;

use super::lines::{Line, find_word, opens_block};
use crate::error::Result;
use crate::scenario::read::{MAX_BYTES, MAX_TERMS};

/// One line after expansion, with the source line that it comes from.
pub struct Element<'a> {
    pub line: &'a Line<'a>,
    pub text: String,
}

#[derive(Default)]
struct Expansion<'a> {
    elements: Vec<Element<'a>>,
    bytes: usize,
}

pub fn expand<'a>(lines: &'a [Line<'a>]) -> Result<Vec<Element<'a>>> {
    let mut expansion = Expansion::default();
    let mut rest = lines;
    while let Some((line, after)) = rest.split_first() {
        rest = after;
        refuse_integrals(line)?;
        if line.text.starts_with('@') {
            expansion.add(line, line.text.clone())?;
        } else if let Some(range) = range_in(line)? {
            let repeated =
                if opens_block(&line.text) { block(line, &mut rest)? } else { slice::from_ref(line) };
            for j in indices(range) {
                for line in repeated {
                    expansion.add(line, indexed(line, Some(j))?)?;
                }
            }
        } else if line.text != "%" {
            expansion.add(line, indexed(line, None)?)?;
        }
    }
    Ok(expansion.elements)
}

impl<'a> Expansion<'a> {
    fn add(&mut self, line: &'a Line<'a>, text: String) -> Result<()> {
        self.bytes += line.text.len().max(text.len());
        if self.elements.len() == MAX_TERMS || self.bytes > MAX_BYTES {
            let message = format!("the model comes to more than {MAX_TERMS} lines or {} MB", MAX_BYTES >> 20);
            return Err(line.fault(&message, ""));
        }
        self.elements.push(Element { line, text });
        Ok(())
    }
}

/// Refuses integral equations. This precedes expansion, which would take the brackets of `int[0.5]{...}` for an index.
fn refuse_integrals(line: &Line) -> Result<()> {
    let text = line.text.to_ascii_lowercase();
    match ["int{", "int["].iter().any(|opening| find_word(&text, opening).is_some()) && text.contains('{') {
        true => Err(line.unsupported("int", "integral equations")),
        false => Ok(()),
    }
}

/// Returns a block's body, which is the lines up to the next `%`, and advances `rest` past that `%`.
fn block<'a>(opening: &Line, rest: &mut &'a [Line<'a>]) -> Result<&'a [Line<'a>]> {
    let Some(length) = rest.iter().position(|line| line.text.starts_with('%')) else {
        return Err(opening.fault("this block is never closed", "end it with a line that holds only `%`"));
    };
    let (body, closing) = (&rest[..length], &rest[length]);
    for line in body {
        refuse_integrals(line)?;
        if range_in(line)?.is_some() {
            return Err(line.fault("a line in a block cannot have a range of its own", ""));
        }
    }
    if closing.text != "%" || body.is_empty() {
        return Err(closing.fault("a block needs at least one line, and then `%` alone", ""));
    }
    *rest = &rest[length + 1..];
    Ok(body)
}

/// The first and last index of the line's `[1..4]`.
pub fn range_in(line: &Line) -> Result<Option<[i32; 2]>> {
    let brackets = line.text.split('[').skip(1).filter_map(|rest| Some(rest.split_once(']')?.0));
    let mut ranges = brackets.filter_map(|inside| inside.split_once(".."));
    let Some((first, last)) = ranges.next() else { return Ok(None) };
    if ranges.next().is_some() {
        return Err(line.fault("a line may have only one range", "write `[j]` for the others"));
    }
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first), Ok(last)) => Ok(Some([first, last])),
        _ => Err(line.fault_at("..", "a range runs between two whole numbers", "write it as [1..10]")),
    }
}

fn indices([first, last]: [i32; 2]) -> impl Iterator<Item = i64> {
    let (first, span) = (i64::from(first), i64::from(last) - i64::from(first));
    (0..=span.abs()).map(move |count| first + count * span.signum())
}

/// The line's text with each index in square brackets replaced by its value, given the array's counter `j`.
fn indexed(line: &Line, j: Option<i64>) -> Result<String> {
    let mut parts = line.text.split('[');
    let mut text = String::from(parts.next().unwrap_or_default());
    for part in parts {
        let Some((inside, after)) = part.split_once(']') else {
            return Err(line.fault_at("[", "this bracket is never closed", "add `]`"));
        };
        let Some(index) = index(inside, j) else {
            let word = format!("[{inside}]");
            let help = "write [3], or in an array [j], [j+1], [j-1] or [j*2]; XPPAUT misreads any other form";
            return Err(line.fault_at(&word, &format!("`{word}` is no index here"), help));
        };
        text += &index.to_string();
        text += after;
    }
    Ok(text)
}

fn index(inside: &str, j: Option<i64>) -> Option<i64> {
    if inside.contains("..") {
        return j;
    }
    let Some(change) = inside.strip_prefix('j') else { return inside.trim().parse().ok() };
    let mut change = change.trim().chars();
    let Some(operator) = change.next() else { return j };
    let amount = i64::from(change.as_str().trim().parse::<u32>().ok()?);
    match operator {
        '+' => Some(j? + amount),
        '-' => Some(j? - amount),
        '*' => Some(j? * amount),
        _ => None,
    }
}
