//! What a formula depends on, through the fixed quantities and functions that it uses.

use super::formula::{Formula, Item};
use super::names::Names;
use super::statements::Role;
use crate::error::{Error, Result};

/// The dependencies of a formula. Sets of states and of function arguments are bit masks, indexed by position.
#[derive(Clone, Copy, Default)]
pub struct Uses {
    pub time: bool,
    /// Whether it uses a fixed quantity.
    pub fixed: bool,
    /// The states that it reads other than through a fixed quantity.
    pub live_states: u64,
    /// The states that it reads through a fixed quantity, which XPPAUT does not recompute within a `global`.
    pub stale_states: u64,
    /// The states that it uses outside `sin`, `cos`, `tan` and `mod`, and so not only as angles.
    pub bare_states: u64,
    bare_arguments: u64,
}

impl Uses {
    pub fn is_constant(self) -> bool {
        !self.time && !self.fixed && self.states() == 0
    }

    pub fn states(self) -> u64 {
        self.live_states | self.stale_states
    }

    fn with(self, other: Self) -> Self {
        Self {
            time: self.time || other.time,
            fixed: self.fixed || other.fixed,
            live_states: self.live_states | other.live_states,
            stale_states: self.stale_states | other.stale_states,
            bare_states: self.bare_states | other.bare_states,
            bare_arguments: self.bare_arguments | other.bare_arguments,
        }
    }

    fn wrapped(self) -> Self {
        Self { bare_states: 0, bare_arguments: 0, ..self }
    }
}

/// What each symbol's value depends on.
pub struct Dependencies {
    /// The symbols in dependency order: each follows those that its value uses.
    pub order: Vec<usize>,
    uses: Vec<Uses>,
}

impl Dependencies {
    /// Finds the dependencies of all symbols, given one formula for each. A circular definition is an error.
    pub fn trace(names: &Names, formulas: &[Formula]) -> Result<Self> {
        let order = dependency_order(names, formulas)?;
        let mut known = Self { order: order.clone(), uses: vec![Uses::default(); formulas.len()] };
        for symbol in order {
            known.uses[symbol] = match (names[symbol].state, names[symbol].role) {
                (Some(state), _) => {
                    let states = 1 << state;
                    Uses { live_states: states, bare_states: states, ..Uses::default() }
                }
                (_, Role::Fixed) => {
                    let uses = known.of(&formulas[symbol]);
                    Uses { fixed: true, live_states: 0, stale_states: uses.states(), ..uses }
                }
                _ => known.of(&formulas[symbol]),
            };
        }
        Ok(known)
    }

    pub fn of_symbol(&self, symbol: usize) -> Uses {
        self.uses[symbol]
    }

    /// The bit mask of the states that these symbols are or depend on.
    pub fn states_among(&self, symbols: impl IntoIterator<Item = usize>) -> u64 {
        symbols.into_iter().fold(0, |states, symbol| states | self.uses[symbol].states())
    }

    pub fn of_all<'f>(&self, formulas: impl Iterator<Item = &'f Formula>) -> Uses {
        formulas.map(|formula| self.of(formula)).fold(Uses::default(), Uses::with)
    }

    pub fn of(&self, formula: &Formula) -> Uses {
        let uses = formula.reduce(|item, operands: Vec<Uses>| {
            let all = operands.iter().copied().fold(Uses::default(), Uses::with);
            Some(match item {
                Item::Time => Uses { time: true, ..all },
                Item::Symbol(symbol) => self.uses[symbol],
                Item::Argument(position) => Uses { bare_arguments: 1 << position, ..all },
                Item::Apply("sin" | "cos" | "tan" | "mod", _) => all.wrapped(),
                Item::Call(function, _) => {
                    let body = self.uses[function];
                    let bare =
                        (0..operands.len()).filter(|position| body.bare_arguments >> position & 1 == 1);
                    let own = Uses { bare_arguments: 0, ..body }.with(all.wrapped());
                    bare.map(|position| operands[position]).fold(own, Uses::with)
                }
                _ => all,
            })
        });
        uses.unwrap_or_default()
    }
}

/// Sorts the symbols so that each follows those it uses. A state depends on nothing here, since its formula is its rate.
fn dependency_order(names: &Names, formulas: &[Formula]) -> Result<Vec<usize>> {
    #[derive(Clone, Copy, PartialEq)]
    enum Mark {
        New,
        OnPath,
        Placed,
    }
    let needs = |symbol: usize| formulas[symbol].symbols().filter(move |_| names[symbol].state.is_none());
    let mut marks = vec![Mark::New; formulas.len()];
    let mut order = Vec::new();
    for root in 0..formulas.len() {
        let mut path = Vec::from_iter((marks[root] == Mark::New).then(|| (root, needs(root))));
        while let Some((symbol, needed)) = path.last_mut() {
            marks[*symbol] = Mark::OnPath;
            match needed.find(|&used| marks[used] != Mark::Placed) {
                Some(used) if marks[used] == Mark::New => path.push((used, needs(used))),
                Some(used) => {
                    let round = path.iter().map(|(symbol, _)| *symbol).skip_while(|&symbol| symbol != used);
                    return Err(circle(names, &round.chain([used]).collect::<Vec<_>>()));
                }
                None => {
                    marks[*symbol] = Mark::Placed;
                    order.push(*symbol);
                    path.pop();
                }
            }
        }
    }
    Ok(order)
}

fn circle(names: &Names, round: &[usize]) -> Error {
    let written: Vec<&str> = round.iter().map(|&symbol| names[symbol].written).collect();
    let message = format!("these are defined in a circle: {}", written.join(" → "));
    names[round[0]].line.fault_at(written[0], &message, "only a state can remember a value")
}
