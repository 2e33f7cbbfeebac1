//! Translates XPPAUT's `global` statements, which define events, into pulses.
//!
//! A *fixed quantity* is XPPAUT's term for a named intermediate expression. XPPAUT does not re-evaluate these while it
//! handles an event, so they can be stale. A statement whose behaviour a pulse cannot reproduce is rejected.

use super::formula::{Formula, Item};
use super::limits::too_many;
use super::lines::Line;
use super::names::{Symbol, key};
use super::parse::Reader;
use super::statements::{Global, Kind, Role, Statement};
use super::uses::Dependencies;
use crate::error::Result;
use crate::scenario::read_pulse::MAX_PULSES;

pub struct Pulse<'a> {
    pub lines: Vec<&'a Line<'a>>,
    /// The trigger condition, or `None` for `global 0 t`, which fires at the initial time.
    pub when: Option<Formula>,
    /// New values by symbol, all in terms of the state before the pulse.
    pub set: Vec<(usize, Formula)>,
    pub stop: bool,
}

/// Builds one pulse for each distinct trigger. The pulse at the initial time is placed last, because the first pulse is
/// the default Poincaré section.
pub fn read_pulses<'a>(
    statements: &'a [Statement<'a>],
    reader: &mut Reader,
    dependencies: &Dependencies,
) -> Result<Vec<Pulse<'a>>> {
    let mut pulses: Vec<Pulse> = Vec::new();
    for Statement { line, kind } in statements {
        let Kind::Global(global) = kind else { continue };
        let when = read_trigger(line, global, reader)?;
        // Statements with the same trigger are merged, since XPPAUT updates parameters and fixed quantities only after
        // it has run all of them.
        let position = pulses.iter().position(|pulse| pulse.when == when).unwrap_or_else(|| {
            pulses.push(Pulse { lines: Vec::new(), when, set: Vec::new(), stop: false });
            pulses.len() - 1
        });
        if position == MAX_PULSES {
            return Err(too_many(line, MAX_PULSES, "pulses"));
        }
        let pulse = &mut pulses[position];
        pulse.lines.push(line);
        for (target, text) in &global.assignments {
            let formula = reader.formula(line, text, &[])?;
            pulse.assign(line, target, formula, reader, dependencies)?;
        }
        if pulse.when.is_none() {
            pulse.check_start(line, reader, dependencies)?;
        }
    }
    check_cascades(&pulses, dependencies)?;
    pulses.sort_by_key(|pulse| pulse.when.is_none());
    Ok(pulses)
}

/// Rejects a `global` that another can trigger, if its assignments read a fixed quantity that the other makes stale.
/// XPPAUT would use the value from before both events, whereas a pulse would use the updated one.
fn check_cascades(pulses: &[Pulse], dependencies: &Dependencies) -> Result<()> {
    for pulse in pulses {
        let watched = dependencies.of_all(pulse.when.iter()).live_states;
        let stale = dependencies.of_all(pulse.set.iter().map(|(_, value)| value)).stale_states;
        let others = pulses.iter().filter(|other| other.when != pulse.when);
        let mut changes = others.map(|other| other.assigned(dependencies));
        if changes.any(|changed| changed & watched != 0 && changed & stale != 0) {
            let message =
                "when another `global` sets this one off, XPPAUT gives it outdated fixed quantities";
            return Err(pulse.lines[0].fault(message, "write their formulas here, or make them functions"));
        }
    }
    Ok(())
}

fn read_trigger(line: &Line, global: &Global, reader: &mut Reader) -> Result<Option<Formula>> {
    let condition = reader.formula(line, &global.condition, &[])?;
    match global.sign {
        0 => match condition.0[..] {
            [Item::Time] | [Item::Time, Item::Number(0.0), Item::Infix("-")] => Ok(None),
            _ => Err(line.fault(
                "a `global` with sign 0 fires only if one of XPPAUT's steps ends exactly on its condition",
                "for a crossing write sign 1 or -1, or one `global` of each; `global 0 t` fires at the start",
            )),
        },
        _ if condition.is_never_negative() => Err(line.fault(
            "the condition of this `global` is never negative, so it never changes sign",
            "write a difference, such as x-1 for x>1",
        )),
        // The inequalities are non-strict, so a condition that starts at zero does not fire on leaving it, as in XPPAUT.
        1 => Ok(Some(condition.against_zero(">="))),
        _ => Ok(Some(condition.against_zero("<="))),
    }
}

impl Pulse<'_> {
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.when.iter().chain(self.set.iter().map(|(_, value)| value))
    }

    /// The states that this pulse assigns to, as a bit set.
    fn assigned(&self, dependencies: &Dependencies) -> u64 {
        dependencies.states_among(self.set.iter().map(|(symbol, _)| *symbol))
    }

    fn assign(
        &mut self,
        line: &Line,
        target: &str,
        formula: Formula,
        reader: &mut Reader,
        dependencies: &Dependencies,
    ) -> Result<()> {
        let names = &reader.names;
        match (names.find(target).filter(|&symbol| names[symbol].is_settable()), key(target).as_str()) {
            (Some(symbol), _) => {
                let value = self.substitute_earlier(line, &formula, reader, dependencies)?;
                match self.set.iter_mut().find(|(assigned, _)| *assigned == symbol) {
                    Some((_, earlier)) => *earlier = value,
                    None => self.set.push((symbol, value)),
                }
            }
            // `arret` is XPPAUT's flag for stopping the integration.
            (_, "arret") => match formula.0[..] {
                [Item::Number(value)] => self.stop |= value > 0.0,
                _ => {
                    return Err(line.fault_at(
                        target,
                        "`arret` can be translated only with a plain number",
                        "",
                    ));
                }
            },
            // These flags control XPPAUT's output and interpolation at an event. Pulses are always located and reported.
            (_, "out_put" | "no_interp") => {}
            _ => return Err(names.misfit(line, target, "a state or a parameter", Symbol::is_settable)),
        }
        Ok(())
    }

    /// Rewrites a formula in terms of the state before the pulse, by substituting the earlier assignments to states.
    /// This is needed because XPPAUT assigns to states sequentially, whereas a pulse assigns to them simultaneously.
    fn substitute_earlier(
        &self,
        line: &Line,
        formula: &Formula,
        reader: &mut Reader,
        dependencies: &Dependencies,
    ) -> Result<Formula> {
        let changed: Vec<_> =
            self.set.iter().filter(|(symbol, _)| *reader.names[*symbol].role == Role::State).collect();
        let mut items = Vec::new();
        for &item in &formula.0 {
            if let Item::Call(function, _) = item {
                let live = dependencies.of_symbol(function).live_states;
                let is_read = |symbol: usize| dependencies.states_among([symbol]) & live != 0;
                if let Some((state, _)) = changed.iter().find(|(symbol, _)| is_read(*symbol)) {
                    let [function, state] = [function, *state].map(|symbol| reader.names[symbol].written);
                    let message =
                        format!("`{function}` reads `{state}`, which this `global` has just changed");
                    return Err(line.fault_at(function, &message, "pass it as an argument"));
                }
            }
            match changed.iter().find(|(symbol, _)| item == Item::Symbol(*symbol)) {
                Some((_, value)) => {
                    reader.spend(line, value.0.len())?;
                    items.extend(&value.0);
                }
                None => items.push(item),
            }
        }
        Ok(Formula(items))
    }

    /// Rejects a `global 0 t` that reads a fixed quantity or a state that it assigns to. XPPAUT fires it twice, and before
    /// evaluating any fixed quantity, so a single pulse would give a different result.
    fn check_start(&self, line: &Line, reader: &Reader, dependencies: &Dependencies) -> Result<()> {
        let assigned = self.assigned(dependencies);
        for (symbol, value) in &self.set {
            let (name, uses) = (reader.names[*symbol].written, dependencies.of(value));
            if uses.fixed {
                let message =
                    format!("`{name}` gets a fixed quantity, which XPPAUT takes for 0 at the start");
                return Err(line.fault(&message, "write its formula here, or make it a derived parameter"));
            }
            if uses.states() & assigned != 0 {
                let message =
                    format!("XPPAUT fires this twice at the start, and `{name}` would change each time");
                return Err(line.fault(&message, "use only names that this does not assign to"));
            }
        }
        Ok(())
    }
}
