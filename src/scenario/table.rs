//! Typed access to TOML values, with errors that point at them.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Source;
use crate::error::{Error, Result, suggest};
use crate::expr::{Formula, Functions};

/// A key and its value, in their file.
#[derive(Clone)]
pub struct Entry<'a> {
    source: &'a Source,
    pub key: &'a str,
    pub key_span: Range<usize>,
    value: &'a Spanned<DeValue<'a>>,
}

pub fn parse_document(source: &Source) -> Result<Spanned<DeValue<'_>>> {
    match DeTable::parse(&source.text) {
        Ok(table) => Ok(Spanned::new(0..0, DeValue::Table(table.into_inner()))),
        Err(error) => {
            let span = error.span().unwrap_or(0..0);
            Err(source.fault(span.clone(), error.message(), &syntax_hint(&source.text, span.start)))
        }
    }
}

fn syntax_hint(text: &str, at: usize) -> String {
    let start = text[..text.floor_char_boundary(at)].rfind('\n').map_or(0, |newline| newline + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    let Some((key, value)) = line.split_once('=').filter(|_| line.len() < 200) else { return String::new() };
    let (key, value) = (key.trim(), value.split('#').next().unwrap_or_default().trim());
    if key.contains(['\'', '′', '(', '/']) {
        "the key is the state's plain name; a second derivative needs two states: x = \"v\" and v = ..."
            .into()
    } else if at <= start + line.find('=').unwrap_or(0) || value.is_empty() {
        String::new()
    } else if value.starts_with(['{', '[']) {
        "every expression goes in quotes, as in { x = \"2*x\" }".into()
    } else if value.starts_with(['"', '\'']) {
        String::new()
    } else if value.replace(',', ".").parse::<f64>().is_ok() && value.contains(',') {
        format!("decimals take a point: {key} = {}", value.replace(',', "."))
    } else {
        format!("an expression goes in quotes: {key} = \"{value}\"")
    }
}

impl<'a> Entry<'a> {
    pub fn root(source: &'a Source, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self { source, key: "", key_span: 0..0, value }
    }

    pub fn value(&self) -> &'a DeValue<'a> {
        self.value.get_ref()
    }

    pub fn fault(&self, message: &str, help: &str) -> Error {
        self.source.fault(self.value.span(), message, help)
    }

    pub fn key_fault(&self, message: &str, help: &str) -> Error {
        self.source.fault(self.key_span.clone(), message, help)
    }

    /// An error that points at the byte range `inside` of this string value, or at the whole value if it has escapes.
    pub fn fault_inside(&self, inside: Range<usize>, message: &str, help: &str) -> Error {
        let span = self.value.span();
        match self.text().ok().and_then(|text| self.source.text[span.clone()].find(text)) {
            Some(quotes) => {
                let start = span.start + quotes;
                self.source.fault(start + inside.start..start + inside.end, message, help)
            }
            None => self.fault(message, help),
        }
    }

    pub fn entries(&self) -> Result<Vec<Self>> {
        let DeValue::Table(table) = self.value() else {
            let help = format!("write it as {} = {{ name = ... }}, or under a [heading]", self.key);
            return Err(self.fault(&format!("`{}` must be a table", self.key), &help));
        };
        let entry = |(key, value): (&'a Spanned<_>, _)| Self {
            source: self.source,
            key: AsRef::<str>::as_ref(key.get_ref()),
            key_span: key.span(),
            value,
        };
        Ok(table.iter().map(entry).collect())
    }

    /// The entries with these keys, in this order. Any other key is an error.
    pub fn fields<const N: usize>(&self, keys: [&str; N]) -> Result<[Option<Self>; N]> {
        let mut found = [const { None }; N];
        for entry in self.entries()? {
            let Some(position) = keys.iter().position(|key| *key == entry.key) else {
                return Err(
                    entry.key_fault(&format!("unknown key `{}`", entry.key), &suggest(entry.key, keys))
                );
            };
            found[position] = Some(entry);
        }
        Ok(found)
    }

    /// The elements of an array; any other value counts as an array of one.
    pub fn items(&self) -> Vec<Self> {
        match self.value() {
            DeValue::Array(items) => items.iter().map(|value| Self { value, ..self.clone() }).collect(),
            _ => vec![self.clone()],
        }
    }

    pub fn text(&self) -> Result<&'a str> {
        match self.value() {
            DeValue::String(text) => Ok(text),
            _ => Err(self.fault(&format!("`{}` must be text in quotes", self.key), "")),
        }
    }

    pub fn boolean(&self) -> Result<bool> {
        match self.value() {
            DeValue::Boolean(value) => Ok(*value),
            _ => Err(self.fault(&format!("`{}` must be true or false, without quotes", self.key), "")),
        }
    }

    pub fn number(&self) -> Result<f64> {
        let number = match self.value() {
            DeValue::Integer(whole) if whole.radix() == 10 => whole.as_str().parse().ok(),
            DeValue::Integer(whole) => {
                i64::from_str_radix(whole.as_str(), whole.radix()).ok().map(|n| n as f64)
            }
            DeValue::Float(float) => float.as_str().parse().ok(),
            _ => {
                return Err(
                    self.fault(&format!("`{}` must be a number, or an expression in quotes", self.key), "")
                );
            }
        };
        number
            .filter(|number: &f64| number.is_finite())
            .ok_or_else(|| self.fault("this number is not finite", ""))
    }

    pub fn formula(&self, states: &[String], functions: &Functions) -> Result<Formula> {
        let DeValue::String(text) = self.value() else { return self.number().map(Formula::number) };
        Formula::parse_among(text, states, functions)
            .map_err(|error| self.fault_inside(error.span, &error.message, &error.help))
    }
}
