//! Classifies each line and splits it into its parts. Formulas stay as text until every name is known.

use super::arrays::{self, range_in};
use super::lines::{Line, command, first_mark};
use crate::error::Result;
use crate::scenario::read::MAX_TERMS;

pub struct Statement<'a> {
    pub line: &'a Line<'a>,
    pub kind: Kind,
}

pub enum Kind {
    Declaration { name: String, role: Role, formula: String },
    Initial { name: String, value: Initial },
    Aux { name: String, formula: String },
    Global(Global),
    Set { name: String, settings: String },
    Options(String),
}

/// What a name is declared as. In XPPAUT's terms, a *derived* parameter is `!a=...`, and a *fixed* quantity is `a=...`, a
/// named formula that may depend on the states and on time.
#[derive(Clone, PartialEq)]
pub enum Role {
    Parameter(f64),
    Number(f64),
    Derived,
    State,
    Fixed,
    Function { arguments: Vec<String> },
}

pub enum Initial {
    /// A value from an `init` line.
    Listed(f64),
    /// What follows `x(0)=`, which XPPAUT reads as a number.
    Written(String),
    /// What follows `x[1..4](0)=`, which XPPAUT evaluates as a formula. It overrides the other two forms.
    Formula(String),
}

/// XPPAUT's event: the assignments are made when `condition` crosses zero in the direction `sign`.
pub struct Global {
    pub sign: i8,
    pub condition: String,
    pub assignments: Vec<(String, String)>,
}

/// Keywords that cannot be translated: the prefix by which XPPAUT recognises each, and the feature that it needs.
const UNSUPPORTED: &[(&str, &str)] = &[
    ("w", "noise"),
    ("ma", "Markov chains"),
    ("ta", "tables"),
    ("v", "integral equations"),
    ("so", "algebraic equations"),
    ("sp", "sums over tables"),
    ("ex", "calls to compiled code"),
    ("gr", "groups"),
];

pub fn read<'a>(lines: &'a [Line<'a>]) -> Result<Vec<Statement<'a>>> {
    if let Some(first) = lines.first().filter(|first| first.text.parse::<u32>().is_ok()) {
        let message = "a file that starts with its number of equations is in XPPAUT's old format";
        return Err(
            first.fault(message, "`xppaut FILE -convert` rewrites it as FILE.new; give that the ending .ode")
        );
    }
    let mut statements = Vec::new();
    for arrays::Element { line, text } in arrays::expand(lines)? {
        let kinds = match command(&text) {
            _ if text.starts_with('@') => vec![Kind::Options(text)],
            Some((keyword, rest)) => read_command(line, &keyword, rest)?,
            None => vec![read_assignment(line, &text)?],
        };
        statements.extend(kinds.into_iter().map(|kind| Statement { line, kind }));
        if statements.len() > MAX_TERMS {
            return Err(line.fault(&format!("the model has more than {MAX_TERMS} declarations"), ""));
        }
    }
    Ok(statements)
}

/// Reads a line that starts with a keyword. One that does not affect a trajectory, such as `bdry`, gives no statement,
/// and is later written as a comment.
fn read_command(line: &Line, keyword: &str, rest: &str) -> Result<Vec<Kind>> {
    if let Some((_, what)) = UNSUPPORTED.iter().find(|(start, _)| keyword.starts_with(start)) {
        return Err(line.unsupported(keyword, what));
    }
    let constants = |role: fn(f64) -> Role| {
        refuse_lone_space(line, rest)?;
        read_list(line, rest, |name, value| Kind::Declaration {
            name,
            role: role(value),
            formula: String::new(),
        })
    };
    match keyword.as_bytes() {
        [b'p', ..] => constants(Role::Parameter),
        [b'n', ..] => constants(Role::Number),
        [b'i', ..] if line.text.split([' ', '=']).next().is_some_and(|start| start.contains('\t')) => {
            Err(line
                .fault(&format!("XPPAUT does not know `{keyword}` with a tab after it"), "put a space there"))
        }
        [b'i', ..] => {
            read_list(line, rest, |name, value| Kind::Initial { name, value: Initial::Listed(value) })
        }
        [b'a', b'u', ..] => {
            let (name, formula) = sides(line, rest)?;
            Ok(vec![Kind::Aux { name: name.into(), formula: formula.into() }])
        }
        [b'g', ..] => Ok(vec![Kind::Global(read_global(line, rest)?)]),
        [b's', b'e', ..] => {
            let (name, settings) = rest.split_once(['{', ' ']).unwrap_or((rest, ""));
            let settings = settings.split('}').next().unwrap_or_default().replace('{', "");
            Ok(vec![Kind::Set { name: name.trim().into(), settings }])
        }
        [b'b', ..] | [b'o', b'n', ..] => Ok(Vec::new()),
        [b'o', ..] => Err(line.unsupported(keyword, "files of options")),
        _ if rest.contains('=') => {
            let help = "a name has no space in it or before its `'` or `(`, and a comment starts with `#`";
            Err(line.fault_at(
                keyword,
                &format!("`{keyword}` is no keyword, so XPPAUT would skip this"),
                help,
            ))
        }
        _ => Ok(Vec::new()),
    }
}

fn read_assignment(line: &Line, text: &str) -> Result<Kind> {
    let (left, formula) = sides(line, text)?;
    let declare =
        |name: &str, role| Ok(Kind::Declaration { name: name.into(), role, formula: formula.into() });
    let mark = first_mark(text).filter(|mark| "'/(".contains(*mark));
    let (name, rest) = mark.and_then(|mark| left.split_once(mark)).unwrap_or((left, ""));
    let rest: String = rest.split_whitespace().collect();
    match (mark, rest.to_ascii_lowercase().as_str()) {
        (None, _) if name == "0" => Err(line.unsupported("0=", "algebraic equations")),
        (None, _) => match name.strip_prefix('!') {
            Some(name) => declare(name, Role::Derived),
            None => declare(name, Role::Fixed),
        },
        _ if name.starts_with('%') => {
            Err(line.fault("XPPAUT takes this for an equation", "a comment starts with `#`"))
        }
        (Some('\''), "") => declare(name, Role::State),
        (Some('/'), "dt") if name.starts_with(['d', 'D']) => declare(&name[1..], Role::State),
        (Some('('), "t+1)") => Err(line.unsupported(left, "maps")),
        (Some('('), "0)") => Ok(Kind::Initial { name: name.into(), value: read_initial(line, formula)? }),
        (Some('('), _) if rest.ends_with(')') => {
            let arguments = rest[..rest.len() - 1].split(',').map(String::from).collect();
            declare(name, Role::Function { arguments })
        }
        _ => {
            let help = "write x'= or dx/dt=, and give each higher derivative a state of its own";
            Err(line.fault_at(left, "this is not the left side of an equation", help))
        }
    }
}

fn sides<'t>(line: &Line, text: &'t str) -> Result<(&'t str, &'t str)> {
    match text.split_once('=') {
        Some((left, right)) => Ok((left.trim(), right)),
        None => Err(line.fault("`=` is missing", "a comment starts with `#`")),
    }
}

fn read_initial(line: &Line, text: &str) -> Result<Initial> {
    match range_in(line)? {
        Some([first, last]) if first <= last => Ok(Initial::Formula(text.into())),
        None if !line.text.contains("](0)") || line.text.contains("[j") => Ok(Initial::Written(text.into())),
        _ => Err(line.fault("XPPAUT would skip this initial value", "give it with `init`")),
    }
}

/// Reads `a=1, b=2 c`, where a name without a value has 0.
fn read_list(line: &Line, text: &str, kind: impl Fn(String, f64) -> Kind) -> Result<Vec<Kind>> {
    let closed_up = text.split('=').map(str::trim).collect::<Vec<_>>().join("=");
    let items = closed_up.split(|c: char| c == ',' || c.is_whitespace());
    let read = |item: &str| match item.split_once('=') {
        Some((name, value)) => Ok(kind(name.into(), plain_number(line, name, value)?)),
        None => Ok(kind(item.into(), 0.0)),
    };
    items.filter(|item| !matches!(*item, "" | ";")).take(MAX_TERMS + 1).map(read).collect()
}

/// Refuses `a= 2`, which XPPAUT 6 reads as a=0 and later versions as a=2. `a = 2` is allowed: XPPAUT 6 refuses it, so it
/// has only one meaning.
fn refuse_lone_space(line: &Line, list: &str) -> Result<()> {
    if list.contains("= ") && !list.contains(" =") {
        let message = "with a space after `=`, XPPAUT 6 reads this value as 0";
        return Err(line.fault_at("= ", message, "remove the space"));
    }
    Ok(())
}

/// Reads a number as XPPAUT does: the longest prefix of `text` that is a number, or else 0.
pub fn leading_number(text: &str) -> f64 {
    const LONGEST: usize = 80;
    (1..=text.len().min(LONGEST)).rev().find_map(|length| number(text.get(..length)?)).unwrap_or(0.0)
}

pub fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

pub fn plain_number(line: &Line, name: &str, value: &str) -> Result<f64> {
    number(value.trim_end_matches(';')).ok_or_else(|| {
        let message =
            format!("`{name}` needs a plain number: XPPAUT would read this as {}", leading_number(value));
        line.fault_at(value, &message, "write the number out; a parameter with a formula is written !a=b/2")
    })
}

/// Reads `1 x-h {x=0; y=y+1}`. The condition may be in braces too.
fn read_global(line: &Line, text: &str) -> Result<Global> {
    let malformed =
        || line.fault("this is not the form of a `global`", "write it as global 1 x-h {x=0; y=y+1}");
    let (sign, rest) = text.split_at(text.find(['{', ' ', '\t']).ok_or_else(malformed)?);
    let sign = sign.parse().ok().filter(|sign| (-1..=1).contains(sign));
    let sign = sign.ok_or_else(|| line.fault("the sign of a `global` is 1, -1 or 0", ""))?;
    let (condition, rest) =
        rest.trim_start().trim_start_matches('{').split_once('{').ok_or_else(malformed)?;
    let (events, after) = rest.split_once('}').ok_or_else(malformed)?;
    if !matches!(after.trim(), "" | ";" | ",") {
        return Err(line.fault_at(
            after.trim(),
            "XPPAUT would skip this",
            "put it in the braces, or after `#`",
        ));
    }
    let assignment = |event| sides(line, event).map(|(name, formula)| (name.into(), formula.into()));
    let events = events.split(';').filter(|event| !event.trim().is_empty());
    Ok(Global {
        sign,
        condition: condition.trim_end().trim_end_matches('}').into(),
        assignments: events.map(assignment).collect::<Result<_>>()?,
    })
}
