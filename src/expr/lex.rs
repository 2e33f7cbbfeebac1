//! Splits an expression into tokens, reading typeset mathematics as its plain equivalent.

use std::ops::Range;

/// A fault in an expression's text. The span counts bytes.
#[derive(Clone, Debug)]
pub struct SyntaxError {
    pub span: Range<usize>,
    pub message: String,
    pub help: String,
}

impl SyntaxError {
    pub fn new(span: Range<usize>, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { span, message: message.into(), help: help.into() }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Number(f64),
    Name(String),
    /// An operator or a bracket, in its ASCII spelling.
    Symbol(&'static str),
    /// A whole exponent written as a superscript, as in `x²`.
    Raised(f64),
    End,
}

/// Each symbol and its accepted spellings. The first match wins, so a spelling must come before any prefix of it.
#[rustfmt::skip]
const SYMBOLS: &[(&str, &[&str])] = &[
    ("^", &["**", "^"]), ("<=", &["<=", "≤", "⩽"]), (">=", &[">=", "≥", "⩾"]), ("==", &["=="]),
    ("!=", &["!=", "≠"]), ("and", &["&&"]), ("or", &["||"]), ("not", &["!"]), ("<", &["<"]), (">", &[">"]),
    ("+", &["+"]), ("-", &["-", "−", "–", "‐", "‑"]), ("*", &["*", "×", "·", "⋅", "∙", "∗"]),
    ("/", &["/", "÷", "∕", "⁄"]), ("(", &["(", "["]), (")", &[")", "]"]), (",", &[","]), ("√", &["√"]),
];
const RAISED: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺";

fn continues_name(c: char) -> bool {
    (c.is_alphanumeric() || c == '_') && !RAISED.contains(c)
}

fn begins_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

pub fn is_name(text: &str) -> bool {
    text.starts_with(begins_name) && text.chars().all(continues_name)
}

/// Normalises a name: the micro and ohm signs become Greek letters, and subscript digits become plain digits.
pub fn canonical_name(name: &str) -> String {
    let plain = |c| match c {
        '\u{b5}' => 'μ',
        '\u{2126}' => 'Ω',
        '₀'..='₉' => char::from(b'0' + (c as u32 - '₀' as u32) as u8),
        _ => c,
    };
    name.chars().map(plain).collect()
}

pub fn tokens(text: &str) -> Result<Vec<(Token, Range<usize>)>, SyntaxError> {
    let mut found = Vec::new();
    let mut start = 0;
    while let Some(first) = text[start..].chars().next() {
        if first.is_whitespace() || matches!(first, '\u{200b}' | '\u{2060}' | '\u{2061}' | '\u{feff}') {
            start += first.len_utf8();
            continue;
        }
        let (token, length) = next_token(&text[start..], first).ok_or_else(|| stray(first, start))?;
        found.push((token, start..start + length));
        start += length;
    }
    found.push((Token::End, text.len()..text.len()));
    Ok(found)
}

fn next_token(rest: &str, first: char) -> Option<(Token, usize)> {
    let run = |belongs: fn(char) -> bool| &rest[..rest.find(|c| !belongs(c)).unwrap_or(rest.len())];
    if first.is_ascii_digit() || first == '.' {
        let digits = run(|c| c.is_ascii_digit() || c == '.').len();
        let number = &rest[..digits + exponent_length(&rest[digits..])];
        return Some((Token::Number(number.replace('−', "-").parse().ok()?), number.len()));
    }
    if RAISED.contains(first) {
        let raised = run(|c| RAISED.contains(c));
        let lower = |c| RAISED.chars().zip("0123456789-+".chars()).find(|pair| pair.0 == c);
        let plain: String = raised.chars().filter_map(lower).map(|pair| pair.1).collect();
        return Some((Token::Raised(plain.parse().ok()?), raised.len()));
    }
    if begins_name(first) {
        let name = run(continues_name);
        return Some((Token::Name(canonical_name(name)), name.len()));
    }
    SYMBOLS.iter().find_map(|(symbol, spellings)| {
        let spelling = spellings.iter().find(|spelling| rest.starts_with(**spelling))?;
        Some((Token::Symbol(symbol), spelling.len()))
    })
}

/// The length in bytes of an exponent such as `e-3` at the start of the text, or zero if there is none.
fn exponent_length(text: &str) -> usize {
    let Some(signed) = text.strip_prefix(['e', 'E']) else { return 0 };
    let digits = signed.strip_prefix(['+', '-', '−']).unwrap_or(signed);
    let after = digits.trim_start_matches(|c: char| c.is_ascii_digit());
    if after.len() == digits.len() { 0 } else { text.len() - after.len() }
}

/// The error for a character that starts no valid token.
fn stray(found: char, start: usize) -> SyntaxError {
    let span = start..start + found.len_utf8();
    let help = match found {
        '0'..='9' | '.' => return SyntaxError::new(span, "this is not a number", "write it as 1.5 or 2e-3"),
        '=' => "write only the right-hand side; to compare, write `==`",
        '%' => "write `mod(a, b)` for a remainder",
        '|' => "write `abs(x)` for an absolute value",
        '\'' | '′' => "give each derivative a state of its own, as in x = \"v\"",
        '{' | '}' => "use round brackets",
        _ => "expressions hold numbers, names, functions, brackets and + - * / ^",
    };
    SyntaxError::new(span, format!("`{}` has no meaning here", found.escape_debug()), help)
}
