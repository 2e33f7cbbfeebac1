//! Turns `@` options and each `set` into studies.

use std::collections::{HashMap, HashSet};

use super::formula::{Formula, Item};
use super::limits::too_many;
use super::lines::Line;
use super::model::Model;
use super::names::{Symbol, check_name, key};
use super::statements::{Kind, Role, Statement, leading_number, plain_number};
use crate::error::Result;
use crate::scenario::read_pulse::MAX_PULSES;

/// The options that affect a trajectory, and others that share a prefix with one of them, as `dtmin` does with `dt`.
/// A name in the file means the first entry that is a prefix of it, as in XPPAUT.
#[rustfmt::skip]
const OPTIONS: &[&str] = &[
    "total", "trans", "t0", "dtmin", "dtmax", "dt", "nout", "njmp", "meth", "fold",
    "poimap", "poivar", "poipln", "poisgn", "poistop",
    "rangeover", "rangestep", "rangelow", "rangehigh", "rangereset", "rangeoldic", "range",
];
/// The first character of each of XPPAUT's integration methods for differential equations.
const METHODS: &str = "emragvbqsc582y";
/// The range that `--samples` allows.
const SAMPLES: [f64; 2] = [16.0, 4_194_304.0];
/// The largest value that `--until` allows.
const LONGEST_RUN: f64 = 1e18;

pub struct Studies<'a> {
    /// The `@` lines.
    pub option_lines: Vec<&'a Line<'a>>,
    /// The Poincaré section, with the line of its `poimap` option.
    pub section: Option<(&'a Line<'a>, Section)>,
    pub studies: Vec<Study<'a>>,
}

/// The surface of a Poincaré map.
pub enum Section {
    When(Formula),
    Every(f64),
}

pub struct Study<'a> {
    pub name: String,
    /// The `set` that it comes from.
    pub line: Option<&'a Line<'a>>,
    /// Whether the `set` holds options, besides values of states and parameters.
    pub has_options: bool,
    pub set: Vec<(usize, f64)>,
    pub sweep: Option<Sweep>,
    pub from: f64,
    pub until: f64,
    pub samples: f64,
    pub stops_at_section: bool,
}

pub struct Sweep {
    pub symbol: usize,
    pub ends: [f64; 2],
    pub points: f64,
}

/// The last value given to each of the [`OPTIONS`].
#[derive(Clone, Default)]
struct Options<'a>(HashMap<&'static str, (&'a Line<'a>, &'a str)>);

impl<'a> Studies<'a> {
    pub fn read(statements: &'a [Statement<'a>], model: &Model) -> Result<Self> {
        let (mut options, mut option_lines) = (Options::default(), Vec::new());
        for Statement { line, kind } in statements {
            let Kind::Options(text) = kind else { continue };
            option_lines.push(*line);
            // XPPAUT skips the first word, which holds the `@`, and any option with a space beside its `=`.
            for (name, value) in text.split([' ', ',']).skip(1).filter_map(|word| word.split_once('=')) {
                options.set(line, name, value, model)?;
            }
        }
        let section = options.section(model)?;
        let stops_at_section = section.is_some() && options.number("poistop", 0.0) != 0.0;
        let mut studies = vec![Study { stops_at_section, ..options.study("run", model)? }];
        if let Some(sweep) = options.sweep(model)? {
            studies.push(Study { sweep: Some(sweep), stops_at_section, ..options.study("range", model)? });
        }
        let mut taken: HashSet<String> = studies.iter().map(|study| study.name.clone()).collect();
        for Statement { line, kind } in statements {
            let Kind::Set { name, settings } = kind else { continue };
            let mut study =
                Study { stops_at_section, ..read_set(line, name, settings, options.clone(), model)? };
            while !taken.insert(study.name.clone()) {
                study.name += &format!("_{}", taken.len());
            }
            studies.push(study);
        }
        Ok(Self { option_lines, section, studies })
    }
}

fn read_set<'a>(
    line: &'a Line<'a>,
    name: &str,
    settings: &'a str,
    mut options: Options<'a>,
    model: &Model,
) -> Result<Study<'a>> {
    check_name(line, &format!("s{name}"))?;
    let (mut set, mut has_options) = (Vec::new(), false);
    for word in settings.split([' ', '\t', ',', ';']).filter(|word| !word.is_empty()) {
        let (name, value) = word.split_once('=').unwrap_or((word, ""));
        match settable(line, name, model)? {
            Some(_) if value.is_empty() => {
                let message = format!("XPPAUT would skip `{name}` here");
                return Err(line.fault_at(name, &message, "write its value with no space beside the `=`"));
            }
            Some(symbol) => set.push((symbol, plain_number(line, name, value)?)),
            None => {
                has_options = true;
                options.set(line, name, value, model)?;
            }
        }
    }
    // Keep the last value of each name. Drop those of states that `global 0 t` initialises, since it overrides them.
    let mut decided: HashSet<usize> =
        model.states.iter().filter(|state| state.is_computed).map(|state| state.symbol).collect();
    set.reverse();
    set.retain(|(symbol, _)| decided.insert(*symbol));
    set.reverse();
    Ok(Study { line: Some(line), has_options, set, ..options.study(name, model)? })
}

/// Looks up a state or parameter by name. It is an error if its value was used to expand a `sum` or a `shift`.
fn settable(line: &Line, name: &str, model: &Model) -> Result<Option<usize>> {
    match model.names.find(name).filter(|&symbol| model.names[symbol].is_settable()) {
        Some(symbol) if model.pinned[symbol] => Err(line.fault_at(
            name,
            &format!("`{name}` cannot change, since a sum or a shift counts by it"),
            "",
        )),
        symbol => Ok(symbol),
    }
}

/// Refuses `fold` where dropping it would change the dynamics. XPPAUT wraps a folded state into one period, and a
/// scenario lets it grow. That is accepted if the state is used only as an angle, or if a pulse resets it.
fn check_fold(line: &Line, name: &str, model: &Model) -> Result<()> {
    let Some(symbol) = model.names.find(name) else { return Ok(()) };
    let is_reset = model.pulses.iter().flat_map(|pulse| &pulse.set).any(|(assigned, _)| *assigned == symbol);
    let is_bare = model.names[symbol].state.is_some_and(|state| model.dynamics.bare_states >> state & 1 == 1);
    if is_bare && !is_reset {
        let message = format!("`fold` cannot be translated: `{name}` is used other than as an angle");
        return Err(line.fault_at("fold", &message, &format!("use mod({name},period) in the formulas")));
    }
    Ok(())
}

impl<'a> Options<'a> {
    fn set(&mut self, line: &'a Line<'a>, name: &str, value: &'a str, model: &Model) -> Result<()> {
        let name = key(name);
        let option = OPTIONS.iter().copied().find(|option| name.starts_with(option));
        match option.filter(|_| !value.is_empty()) {
            Some("fold") => check_fold(line, value, model)?,
            Some("njmp") => self.0.extend([("nout", (line, value))]),
            option => self.0.extend(option.map(|option| (option, (line, value)))),
        }
        Ok(())
    }

    fn number(&self, option: &str, default: f64) -> f64 {
        self.0.get(option).map_or(default, |(_, value)| leading_number(value))
    }

    /// The first letter of an option's value, in lower case. XPPAUT reads no more of a word.
    fn letter(&self, option: &str) -> Option<char> {
        self.0.get(option)?.1.chars().next().map(|letter| letter.to_ascii_lowercase())
    }

    /// Returns an error that gives `why`, if the file sets the option and `holds` is false.
    fn require(&self, option: &str, holds: bool, why: &str) -> Result<()> {
        match self.0.get(option) {
            Some((line, value)) if !holds => {
                Err(line.fault_at(value, &format!("`{option}={value}` cannot be translated: {why}"), ""))
            }
            _ => Ok(()),
        }
    }

    fn study(&self, name: &str, model: &Model) -> Result<Study<'a>> {
        let method = self.letter("meth").unwrap_or('r');
        self.require("meth", method != 'd', "it makes the equations a map, and pulsemap has no maps")?;
        self.require("meth", METHODS.contains(method), "XPPAUT takes an unknown method to mean a map")?;
        let (start, total, step) =
            (self.number("t0", 0.0), self.number("total", 20.0), self.number("dt", 0.05));
        self.require(
            "t0",
            start == 0.0 || !model.uses_time,
            "time starts at 0 here, and the model uses `t`; write t+t0 for it",
        )?;
        self.require("dt", step > 0.0, "time runs forward here")?;
        self.require("total", total > 0.0 && total <= LONGEST_RUN, "it must be above 0, and at most 1e18")?;
        let from = Some(self.number("trans", start) - start)
            .filter(|from| (0.0..total).contains(from))
            .unwrap_or(0.0);
        let interval = step * self.number("nout", 1.0).trunc().max(1.0);
        Ok(Study {
            name: name.into(),
            line: None,
            has_options: false,
            set: Vec::new(),
            sweep: None,
            from,
            until: total,
            samples: ((total - from) / interval).round().clamp(SAMPLES[0], SAMPLES[1]),
            stops_at_section: false,
        })
    }

    fn section(&self, model: &Model) -> Result<Option<(&'a Line<'a>, Section)>> {
        let kind = self.letter("poimap");
        let Some(&(line, _)) = self.0.get("poimap").filter(|_| matches!(kind, Some('s' | 'p' | 'm'))) else {
            return Ok(None);
        };
        if model.pulses.len() == MAX_PULSES {
            return Err(too_many(line, MAX_PULSES, "pulses"));
        }
        let level = self.number("poipln", 0.0);
        let symbol = match self.0.get("poivar") {
            None => model.states[0].symbol,
            Some((_, name)) if key(name) == "t" => {
                self.require("poivar", level > 0.0, "it needs a period in `poipln`")?;
                return Ok(Some((line, Section::Every(level))));
            }
            Some((line, name)) => {
                let is_state = |symbol: &Symbol| *symbol.role == Role::State;
                let state = model.names.find(name).filter(|&symbol| is_state(&model.names[symbol]));
                state.ok_or_else(|| model.names.misfit(line, name, "a state", is_state))?
            }
        };
        // At a maximum the rate falls through zero.
        let is_extreme = kind == Some('m');
        let relation = match self.number("poisgn", 1.0) * if is_extreme { -1.0 } else { 1.0 } {
            1.0.. => ">=",
            ..=-1.0 => "<=",
            _ => "==",
        };
        let condition = match is_extreme {
            true => model.formulas[symbol].clone().against_zero(relation),
            false => Formula(vec![Item::Symbol(symbol), Item::Number(level), Item::Infix(relation)]),
        };
        Ok(Some((line, Section::When(condition))))
    }

    fn sweep(&self, model: &Model) -> Result<Option<Sweep>> {
        let Some(&(line, name)) = self.0.get("rangeover").filter(|_| self.number("range", 0.0) != 0.0) else {
            return Ok(None);
        };
        let starts_afresh = self.letter("rangeoldic").is_none_or(|letter| letter == 'y');
        self.require("rangeoldic", starts_afresh, "each point of a sweep starts from the initial values")?;
        let Some(symbol) = settable(line, name, model)? else {
            return Err(model.names.misfit(line, name, "a state or a parameter", Symbol::is_settable));
        };
        let steps = self.number("rangestep", 20.0).trunc();
        self.require("rangestep", (1.0..4096.0).contains(&steps), "it must be from 1 to 4,095")?;
        let ends = [self.number("rangelow", 0.0), self.number("rangehigh", 1.0)];
        Ok(Some(Sweep { symbol, ends, points: steps + 1.0 }))
    }
}
