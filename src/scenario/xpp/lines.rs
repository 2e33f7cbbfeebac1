//! Splits an `.ode` file into logical lines: joins continued lines, and separates the comments from the code.

use std::mem::take;
use std::ops::Range;

use crate::error::{Error, Result};
use crate::scenario::Source;

pub struct Listing<'s> {
    /// The comments before the first line.
    pub header: Vec<&'s str>,
    pub lines: Vec<Line<'s>>,
    /// The comments after the last line, and whatever follows `done`.
    pub footer: Vec<&'s str>,
}

/// A logical line, with its continuations joined and its comments removed from `text`.
pub struct Line<'s> {
    source: &'s Source,
    pub span: Range<usize>,
    pub text: String,
    /// The comments above it.
    pub comments: Vec<&'s str>,
    /// The comment at its end.
    pub aside: Option<String>,
}

pub fn read(source: &Source) -> Result<Listing<'_>> {
    let (mut lines, mut comments) = (Vec::new(), Vec::new());
    let mut start = 0;
    while start < source.text.len() {
        let span = start..start + continued_length(&source.text[start..], start == 0);
        let written = &source.text[span.clone()];
        start = span.end + 1;
        if written.starts_with("#include") {
            let help = "paste that file's lines in its place";
            return Err(source.fault(span, "`#include` is not supported: a model is one file", help));
        }
        if is_comment(written) {
            comments.extend(written.lines().map(without_mark));
        } else if !written.trim().is_empty() {
            let line = Line::new(source, span, take(&mut comments));
            if line.is_done() {
                comments = line.comments;
                let is_keyword = |word: &str| "done".starts_with(&word.to_ascii_lowercase());
                let word = written.split_whitespace().next().filter(|word| is_keyword(word));
                let rest = &written.trim()[word.map_or(0, str::len)..];
                let after = rest.lines().chain(source.text.get(start..).unwrap_or_default().lines());
                comments.extend(after.filter(|text| !text.trim().is_empty()).map(without_mark));
                break;
            }
            lines.push(line);
        }
    }
    let header = lines.first_mut().map_or(Vec::new(), |first| take(&mut first.comments));
    Ok(Listing { header, lines, footer: comments })
}

/// The length of the logical line that `text` starts with. A backslash anywhere in a line continues it, even in a
/// comment, unless that comment is the file's first line.
fn continued_length(text: &str, is_first: bool) -> usize {
    let mut length = 0;
    for part in text.split('\n') {
        length += part.len() + 1;
        if !part.contains('\\') || (is_first && is_comment(text)) {
            break;
        }
    }
    length - 1
}

fn is_comment(written: &str) -> bool {
    let text = written.trim_start_matches([' ', '\t']);
    match text.chars().next() {
        Some('#' | '"') => true,
        // XPPAUT reads options only if the `@` is in the first column.
        Some('@') => text.len() < written.len(),
        // `%` is no comment mark, but serves as one unless it opens a block, closes one or starts an equation.
        Some('%') => {
            let rest = text[1..].lines().next().unwrap_or_default();
            let is_equation = rest.contains('=') && first_mark(rest) == Some('\'');
            !(rest.trim().is_empty() || opens_block(text) || is_equation)
        }
        _ => false,
    }
}

fn without_mark(comment: &str) -> &str {
    let text = comment.trim();
    text.strip_prefix(['#', '"', '%']).unwrap_or(text)
}

/// Whether the text opens an array block, as `%[1..4]` does.
pub fn opens_block(text: &str) -> bool {
    let range = text.strip_prefix('%').and_then(|rest| rest.trim_start().strip_prefix('['));
    range.and_then(|range| range.split_once(']')).is_some_and(|(range, _)| range.contains(".."))
}

fn is_mark(c: char) -> bool {
    c.is_whitespace() || "=/'(".contains(c)
}

/// The character that ends a line's first word, which decides what kind of line it is.
pub fn first_mark(text: &str) -> Option<char> {
    text.chars().find(|&c| is_mark(c))
}

/// The keyword in lower case and what follows it, if the line starts with a word that is not assigned to.
pub fn command(text: &str) -> Option<(String, &str)> {
    let (word, rest) = text.split_at(text.find(is_mark).unwrap_or(text.len()));
    let stands_alone = rest.chars().next().is_none_or(char::is_whitespace);
    (stands_alone && !rest.trim_start().starts_with('=')).then(|| (word.to_ascii_lowercase(), rest.trim()))
}

impl<'s> Line<'s> {
    fn new(source: &'s Source, span: Range<usize>, comments: Vec<&'s str>) -> Self {
        let (mut text, mut aside) = (String::new(), String::new());
        for part in source.text[span.clone()].lines() {
            let (kept, ignored) = part.split_once('\\').unwrap_or((part, ""));
            text += kept;
            aside += ignored.trim_matches('\\').trim_end();
        }
        let text = text.trim();
        let (code, comment) = text.split_at(comment_start(text).unwrap_or(text.len()));
        let aside =
            (!comment.is_empty() || !aside.is_empty()).then(|| [without_mark(comment), &aside].concat());
        Self { source, span, text: code.trim_end().into(), comments, aside }
    }

    /// Whether this line ends the file. XPPAUT takes any keyword that starts with `d` for `done`, but a line with `=` in
    /// it is more likely a mistake, and does not count.
    fn is_done(&self) -> bool {
        command(&self.text).is_some_and(|(word, rest)| word.starts_with('d') && !rest.contains('='))
    }

    pub fn fault(&self, message: &str, help: &str) -> Error {
        self.source.fault(self.span.clone(), message, help)
    }

    /// An error that points at `word` in this line, or at the whole line if the word is absent, as after array expansion.
    pub fn fault_at(&self, word: &str, message: &str, help: &str) -> Error {
        let written = self.source.text[self.span.clone()].to_ascii_lowercase();
        match find_word(&written, &word.to_ascii_lowercase()) {
            Some(at) => {
                let start = self.span.start + at;
                self.source.fault(start..start + word.len(), message, help)
            }
            None => self.fault(message, help),
        }
    }

    /// The error for an XPPAUT feature that scenarios lack.
    pub fn unsupported(&self, word: &str, what: &str) -> Error {
        self.fault_at(word, &format!("`{word}` cannot be translated: pulsemap has no {what}"), "")
    }
}

/// Where the comment at a line's end starts. XPPAUT reads options even after `#`.
fn comment_start(text: &str) -> Option<usize> {
    let is_list = command(text).is_some_and(|(word, _)| !word.starts_with('a'));
    let marks: &[char] = if is_list { &['#', '%'] } else { &['#'] };
    text.match_indices(marks).map(|(at, _)| at).find(|&at| at > 0 && !text.starts_with('@'))
}

/// Where `word` first stands in `text`, other than as part of a longer name.
pub fn find_word(text: &str, word: &str) -> Option<usize> {
    let in_name = |c: char| c.is_alphanumeric() || c == '_';
    text.match_indices(word).map(|(at, _)| at).find(|&at| {
        let joins_before = word.starts_with(in_name) && text[..at].ends_with(in_name);
        let joins_after = word.ends_with(in_name) && text[at + word.len()..].starts_with(in_name);
        !joins_before && !joins_after
    })
}
