//! A model as its file gives it: named formulas, and pulses.

use std::collections::HashMap;

use crate::error::{Result, refuse, suggest};
use crate::expr::Formula;

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub title: String,
    pub citation: String,
    pub parameters: Vec<Named>,
    pub definitions: Vec<Named>,
    /// The names of the definitions that results report.
    pub outputs: Vec<String>,
    pub states: Vec<State>,
    pub pulses: Vec<Pulse>,
    pub labels: HashMap<String, String>,
    /// Whether names given to [`Model::settable`] match in any case. True for a model imported from XPPAUT.
    pub ignores_case: bool,
}

#[derive(Clone, Debug)]
pub struct Named {
    pub name: String,
    pub formula: Formula,
}

#[derive(Clone, Debug)]
pub struct State {
    pub name: String,
    pub initial: Formula,
    pub rate: Formula,
}

#[derive(Clone, Debug)]
pub struct Pulse {
    /// The file's name for it, or else its number, from 1.
    pub name: String,
    pub trigger: Trigger,
    pub condition: Option<Formula>,
    /// The pulse's assignments: the position of a state, and its new value.
    pub set: Vec<(usize, Formula)>,
    pub stop: bool,
    /// Whether it fires when another pulse turns its trigger true. With `None` it does not fire, and the trajectory gets
    /// the doubt `cascade`.
    pub cascade: Option<bool>,
}

#[derive(Clone, Debug)]
pub enum Trigger {
    When(Formula),
    Every {
        period: Formula,
        offset: Formula,
    },
    At(Vec<Formula>),
    /// Fires at the smooth local maxima of the state at this position. It comes from `--maxima`, and has no file syntax.
    Peak(usize),
}

impl Pulse {
    /// A pulse that changes no state, and serves only as a Poincaré section.
    pub fn section(name: &str, trigger: Trigger) -> Self {
        Self {
            name: name.into(),
            trigger,
            condition: None,
            set: Vec::new(),
            stop: false,
            cascade: Some(false),
        }
    }
}

impl Model {
    pub fn state_position(&self, name: &str) -> Option<usize> {
        self.states.iter().position(|state| state.name == name)
    }

    pub fn state_names(&self) -> impl Iterator<Item = &str> {
        self.states.iter().map(|state| state.name.as_str())
    }

    /// The names that results hold and figures draw: the states, and then the outputs.
    pub fn reported_names(&self) -> impl Iterator<Item = &str> {
        self.state_names().chain(self.output_names())
    }

    pub fn reported_position(&self, name: &str) -> Option<usize> {
        self.reported_names().position(|known| known == name)
    }

    pub fn reported_count(&self) -> usize {
        self.states.len() + self.outputs.len()
    }

    pub fn output_names(&self) -> impl Iterator<Item = &str> {
        self.outputs.iter().map(String::as_str)
    }

    pub fn parameter_names(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|parameter| parameter.name.as_str())
    }

    /// The label that figures show for a name, which is the name itself by default.
    pub fn label<'a>(&'a self, name: &'a str) -> &'a str {
        self.labels.get(name).map_or(name, String::as_str)
    }

    pub fn defines(&self, name: &str) -> bool {
        self.definitions.iter().any(|definition| definition.name == name)
    }

    /// The parameter or state that a user means by `name`. `x_initial` means the state `x`.
    pub fn settable(&self, name: &str) -> Result<&str> {
        let known = || self.parameter_names().chain(self.state_names());
        let is_meant = |known: &&str| *known == name || self.ignores_case && known.eq_ignore_ascii_case(name);
        let initial = || self.state_names().find(|state| name.strip_suffix("_initial") == Some(state));
        match known().find(is_meant).or_else(initial) {
            Some(found) => Ok(found),
            None if self.defines(name) => {
                refuse!("`{name}` is a definition; move it to [parameters] to set or sweep it")
            }
            None => refuse!("`{name}` is neither a parameter nor a state; {}", suggest(name, known())),
        }
    }

    /// Gives a parameter, or a state's initial value, a new formula.
    pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
        let name = self.settable(name)?.to_owned();
        let formula = match Formula::parse(text) {
            Ok(formula) => formula,
            Err(error) => refuse!("in {name}={text}: {}; {}", error.message, error.help),
        };
        let is_known =
            |used: &str| matches!(used, "pi" | "π") || self.parameter_names().any(|known| known == used);
        if let Some((used, _)) = formula.names().find(|(used, _)| !is_known(used)) {
            refuse!(
                "in {name}={text}: `{used}` is not a parameter; {}",
                suggest(used, self.parameter_names())
            );
        }
        match self.parameters.iter_mut().find(|parameter| parameter.name == name) {
            Some(parameter) => parameter.formula = formula,
            None => self.states.iter_mut().filter(|state| state.name == name).for_each(|state| {
                state.initial = formula.clone();
            }),
        }
        match self.in_dependency_order() {
            Ok(_) => Ok(()),
            Err(circle) => refuse!("{name}={text} makes a circle: {}", circle.join(" → ")),
        }
    }

    /// Sorts the parameters and definitions so that each follows those it uses. The error lists the names in a circular
    /// dependency.
    pub(super) fn in_dependency_order(&self) -> Result<Vec<&Named>, Vec<&str>> {
        let all = || self.parameters.iter().chain(&self.definitions);
        let by_name: HashMap<&str, &Named> = all().map(|named| (named.name.as_str(), named)).collect();
        let mut is_placed: HashMap<&str, bool> = HashMap::new();
        let mut order = Vec::new();
        for root in all() {
            if is_placed.contains_key(root.name.as_str()) {
                continue;
            }
            let mut path = vec![(root, root.formula.names())];
            is_placed.insert(&root.name, false);
            while let Some((named, uses)) = path.last_mut() {
                let Some(used) = uses.find_map(|(used, _)| by_name.get(used)) else {
                    is_placed.insert(&named.name, true);
                    order.push(*named);
                    path.pop();
                    continue;
                };
                match is_placed.get(used.name.as_str()) {
                    Some(true) => {}
                    Some(false) => {
                        let names = path.iter().map(|(named, _)| named.name.as_str());
                        return Err(names
                            .skip_while(|name| *name != used.name)
                            .chain([&*used.name])
                            .collect());
                    }
                    None => {
                        is_placed.insert(&used.name, false);
                        path.push((used, used.formula.names()));
                    }
                }
            }
        }
        Ok(order)
    }
}

impl Trigger {
    pub fn peak_of(&self) -> Option<usize> {
        if let Self::Peak(state) = self { Some(*state) } else { None }
    }
}
