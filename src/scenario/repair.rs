//! Repairs common TOML mistakes whose meaning is unambiguous. Line numbers are preserved.

/// Quotes non-ASCII keys and function signatures, reads `x'` and `dx/dt` as the key `x`, and straightens typeset spaces,
/// minus signs and quotes. Strings and comments stay as they are.
pub fn repair(text: &str) -> String {
    let mut repaired = String::with_capacity(text.len());
    let (mut rest, mut lists_functions) = (text, false);
    while let Some(first) = rest.chars().next() {
        if first == '[' {
            lists_functions = rest[1..].trim_start().starts_with("functions");
        }
        let length = match first {
            '#' => copy(&mut repaired, &rest[..rest.find('\n').unwrap_or(rest.len())]),
            '"' | '\'' => copy(&mut repaired, &rest[..string_length(rest, first)]),
            '“' | '„' | '”' => curly_string(&mut repaired, rest, first),
            _ if in_word(first) && lists_functions => signature(&mut repaired, rest),
            _ if in_word(first) => word(&mut repaired, rest),
            _ => {
                match first {
                    '−' | '–' => repaired.push('-'),
                    '\u{200b}' | '\u{feff}' => {}
                    _ if first.is_whitespace() && !first.is_ascii() => repaired.push(' '),
                    _ => repaired.push(first),
                }
                first.len_utf8()
            }
        };
        rest = &rest[length..];
    }
    repaired
}

fn in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '-'
}

fn copy(repaired: &mut String, piece: &str) -> usize {
    repaired.push_str(piece);
    piece.len()
}

/// The length of the string that `text` begins with; the rest of the line if it is not closed.
fn string_length(text: &str, quote: char) -> usize {
    let triple = if quote == '"' { "\"\"\"" } else { "'''" };
    let closing = if text.starts_with(triple) { triple } else { &triple[..1] };
    let mut characters = text.char_indices().skip(closing.len());
    while let Some((at, c)) = characters.next() {
        if text[at..].starts_with(closing) {
            return at + closing.len();
        } else if c == '\n' && closing.len() == 1 {
            return at;
        } else if c == '\\' && quote == '"' {
            characters.next();
        }
    }
    text.len()
}

/// Copies a string that opens with a typeset quote, giving it straight quotes. Returns the bytes consumed.
fn curly_string(repaired: &mut String, text: &str, opening: char) -> usize {
    let inside = &text[opening.len_utf8()..];
    let length = inside.find(['”', '“', '"', '\n']).unwrap_or(inside.len());
    repaired.push('"');
    repaired.push_str(&inside[..length]);
    let closing = inside[length..].chars().next().filter(|&c| c != '\n');
    repaired.extend(closing.map(|_| '"'));
    opening.len_utf8() + length + closing.map_or(0, char::len_utf8)
}

/// Copies a word in `[functions]`, quoting it if it is a key such as `hill(x, k)`. Returns the bytes consumed.
fn signature(repaired: &mut String, text: &str) -> usize {
    let length = text.find(|c| !(in_word(c) || "(), ".contains(c))).unwrap_or(text.len());
    let key = text[..length].trim_end();
    if text[length..].starts_with('=') {
        repaired.push_str(&format!("\"{key}\""));
        return key.len();
    }
    copy(repaired, key)
}

/// Copies a word, reducing the keys `x'` and `dx/dt` to `x` and quoting a non-ASCII key. Returns the bytes consumed.
fn word(repaired: &mut String, text: &str) -> usize {
    let (word, after) = text.split_at(text.find(|c| !in_word(c)).unwrap_or(text.len()));
    let assigns = |rest: &&str| rest.trim_start().starts_with('=');
    let primed = after.strip_prefix(['\'', '′', '’']).filter(assigns).map(|rest| (word, rest));
    let quotient = word.strip_prefix('d').zip(after.strip_prefix("/dt").filter(assigns));
    let (key, after) = primed.or(quotient).unwrap_or((word, after));
    let is_key = after.trim_start().starts_with(['=', '.', ']']);
    if is_key && !key.is_ascii() {
        repaired.push_str(&format!("\"{key}\""));
    } else {
        repaired.push_str(key);
    }
    text.len() - after.len()
}
