//! Categorical layers: finds which classes occur, and gives each a distinct colour.

use std::collections::BTreeMap;

use super::basins::Basins;
use crate::error::Result;
use crate::job::{ColumnKind, Command, Key, Outcome, Outcomes, Table, flags_cell, flags_of};
use crate::plot::Subject;
use crate::plot::canvas::palette::{
    self, BLUE, Colour, GREEN, GREY, INK, MAX_COLOURS, MIST, ORANGE, SILVER, SKY, VERMILION, WHITE, YELLOW,
};
use crate::plot::canvas::{Entry, Swatch};
use crate::plot::grid::{Cells, Patch, Selection};

/// Orders up to this never count as rare.
const LOW_ORDERS: usize = 8;
/// A higher order gets its own legend entry only if it covers this fraction of the cells, since a cascade contains very many.
const MIN_FRACTION: f64 = 2e-4;
const RARE: Colour = Colour([0x88, 0x22, 0x55]);
/// Tints for outcomes with extinct states. They differ from the colours of low orders and common regimes, so they
/// seldom have to be replaced.
const OF_EXTINCTION: [Colour; 4] =
    [Colour([0xff, 0x8e, 0xe3]), ORANGE, VERMILION, Colour([0x71, 0x39, 0x00])];
/// The code of an empty cell.
const EMPTY: usize = usize::MAX;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Class {
    pub code: usize,
    pub order: usize,
    pub flags: u64,
    pub is_equilibrium: bool,
}

impl From<Outcome<'_>> for Class {
    fn from(Outcome { rank, order, extinct, is_equilibrium, .. }: Outcome) -> Self {
        Self { code: rank, order, flags: extinct, is_equilibrium }
    }
}

pub enum Classifier {
    /// The regimes and orders, the statuses, or the kinds of orbit.
    Outcomes,
    Basins(Basins),
    /// The labels, flags or counts of one column.
    Column(String),
}

pub struct Classes {
    classifier: Classifier,
    command: Command,
    pub columns: Vec<String>,
    pub legend: Vec<(Colour, String)>,
    /// The index of each class's entry in `legend`.
    places: BTreeMap<Class, usize>,
}

impl Classes {
    /// Scans the shown cells for the classes that occur, and builds the legend.
    pub fn survey(
        classifier: Classifier,
        subject: Subject,
        selection: &Selection,
        cells: &Cells,
    ) -> Result<Self> {
        let command = subject.job.command;
        let columns = match &classifier {
            Classifier::Outcomes => Outcomes::columns(command).iter().map(|&key| key.into()).collect(),
            Classifier::Basins(basins) => basins.columns.clone(),
            Classifier::Column(name) => vec![name.clone()],
        };
        let mut this = Self { classifier, command, columns, legend: Vec::new(), places: BTreeMap::new() };
        let counts = this.count(selection, cells)?;
        let (rare, layout) = (rare_ones(&counts), cells.layout(&this.columns));
        for class in counts.keys().filter(|class| !rare.contains(class)) {
            this.places.insert(*class, this.legend.len());
            this.legend.push(this.style(*class, subject, &layout));
        }
        if let Some(highest) = rare.iter().map(|class| class.order).max() {
            this.places.extend(rare.iter().map(|&class| (class, this.legend.len())));
            let are_orders = rare.iter().all(|class| class.order > 0 && class.flags == 0);
            this.legend.push((
                RARE,
                if are_orders { format!("rare orders, up to {highest}") } else { "rarer ones".into() },
            ));
        }
        if let Some(palette) = subject.framing.palette.filter(|_| subject.framing.column.is_some()) {
            let last = (this.legend.len() as f64 - 1.0).max(1.0);
            this.legend.iter_mut().enumerate().for_each(|(k, entry)| entry.0 = palette.at(k as f64 / last));
        }
        this.tell_colours_apart();
        Ok(this)
    }

    /// Replaces legend colours that look alike. Classes of low order with no flags have priority, so that they keep the
    /// colours that they have in other maps.
    fn tell_colours_apart(&mut self) {
        let mut ranks = vec![(false, false); self.legend.len()];
        self.places
            .iter()
            .for_each(|(class, &place)| ranks[place] = (class.order > LOW_ORDERS, class.flags != 0));
        let mut places: Vec<usize> = (0..ranks.len()).collect();
        places.sort_by_key(|&place| ranks[place]);
        let wanted: Vec<Colour> = places.iter().map(|&place| self.legend[place].0).collect();
        places
            .into_iter()
            .zip(palette::told_apart(&wanted))
            .for_each(|(place, colour)| self.legend[place].0 = colour);
    }

    fn count(&self, selection: &Selection, cells: &Cells) -> Result<BTreeMap<Class, usize>> {
        let runs = |patch: &Patch| {
            let (classify, mut runs) = (self.classifier_for(patch.table), Vec::<(Class, usize)>::new());
            patch.for_each(|_, row| match (classify(row), runs.last_mut()) {
                (class, Some((last, length))) if class == *last => *length += 1,
                (class, _) => runs.push((class, 1)),
            });
            runs
        };
        let mut counts = BTreeMap::new();
        selection.scan(cells, &self.columns, runs, |runs| {
            runs.into_iter().for_each(|(class, length)| *counts.entry(class).or_default() += length)
        })?;
        Ok(counts)
    }

    fn classifier_for<'a>(&'a self, table: &'a Table) -> impl Fn(&[f64]) -> Class + 'a {
        let (outcomes, none) =
            (Outcomes::new(self.command, table), Class { code: EMPTY, ..Class::default() });
        let (has_flags, is_order) =
            (matches!(table.columns[0].kind, ColumnKind::Flags(_)), table.columns[0].is(Key::Order));
        move |row| match &self.classifier {
            Classifier::Outcomes => outcomes.of(row).map_or(none, Class::from),
            Classifier::Basins(basins) => outcomes
                .of(row)
                .map_or(none, |outcome| Class { code: basins.number_of(outcome, row), ..none }),
            Classifier::Column(_) if has_flags => Class { flags: flags_of(row[0]), ..Class::default() },
            Classifier::Column(_) if row[0].is_nan() => none,
            Classifier::Column(_) if is_order => Class { order: row[0] as usize, ..Class::default() },
            Classifier::Column(_) => Class { code: row[0] as usize, ..Class::default() },
        }
    }

    /// Returns a function from a row of `table` to the index of its legend entry. It gives `None` for a class that the
    /// survey did not see, which can occur in a tile that was written since.
    pub fn reader<'a>(&'a self, table: &'a Table) -> impl FnMut(&[f64]) -> Option<usize> + 'a {
        let (classify, mut last) = (self.classifier_for(table), None);
        move |row| {
            let class = classify(row);
            if last.is_none_or(|(known, _)| known != class) {
                last = Some((class, self.places.get(&class).copied()));
            }
            last?.1
        }
    }

    pub fn entries(&self) -> Vec<Entry> {
        self.legend.iter().map(|(colour, name)| (Swatch::Area(*colour), name.clone())).collect()
    }

    fn style(&self, class: Class, subject: Subject, layout: &Table) -> (Colour, String) {
        let column = &layout.columns[0];
        match &self.classifier {
            _ if class.code == EMPTY => (MIST, "none".into()),
            Classifier::Basins(basins) => basins.style(class.code),
            Classifier::Outcomes => {
                let (colour, name) = style(Outcomes::new(self.command, layout).name(class.code), class);
                let extinct =
                    subject.model.state_names().enumerate().filter(|(bit, _)| class.flags >> bit & 1 == 1);
                match extinct.map(|(_, state)| state).collect::<Vec<_>>().join(" ") {
                    states if states.is_empty() => (colour, name),
                    states => {
                        let tint = OF_EXTINCTION[(class.flags % 4) as usize];
                        (
                            if class.order == 1 { tint } else { colour.towards(tint, 0.5) },
                            format!("{name}, {states} extinct"),
                        )
                    }
                }
            }
            Classifier::Column(_) if class.order > 0 => style("periodic", class),
            Classifier::Column(name) => {
                let word = match column.kind {
                    ColumnKind::Flags(_) => column.flagged(flags_cell(class.flags)),
                    ColumnKind::Category(_) => column.label(class.code as f64).into(),
                    _ => class.code.to_string(),
                };
                match class.code + class.flags as usize % MAX_COLOURS {
                    _ if word.is_empty() => (MIST, format!("{name}: none")),
                    0 => (MIST, format!("{name}: {word}")),
                    number => (palette::series(number - 1), format!("{name}: {word}")),
                }
            }
        }
    }
}

/// The classes that are merged into one legend entry, because they are rare or the legend is full. A
/// single class is never merged.
fn rare_ones(counts: &BTreeMap<Class, usize>) -> Vec<Class> {
    let least = MIN_FRACTION * counts.values().sum::<usize>() as f64;
    let mut ranked: Vec<(Class, usize)> = counts.iter().map(|(class, count)| (*class, *count)).collect();
    let is_rare = |&(class, count): &(Class, usize)| class.order > LOW_ORDERS && (count as f64) < least;
    ranked.sort_by_key(|entry @ (class, count)| (is_rare(entry), class.order > 0, std::cmp::Reverse(*count)));
    let listed = ranked.partition_point(|entry| !is_rare(entry)).min(MAX_COLOURS - 1);
    if ranked.len() == listed + 1 {
        Vec::new()
    } else {
        ranked[listed..].iter().map(|(class, _)| *class).collect()
    }
}

/// An outcome's preferred colour and its name in the legend. The colour is replaced later if it resembles another entry's.
pub fn style(name: &str, class: Class) -> (Colour, String) {
    let colour = match name {
        "periodic" => return (palette::of_order(class.order), format!("order {}", class.order)),
        "no-pulse" if class.is_equilibrium => return (MIST, "no-pulse, equilibrium".into()),
        "no-pulse" => Colour([0xff, 0xb8, 0x9e]),
        "no orbit" => MIST,
        "equilibrium" => Colour([0xa8, 0xf0, 0xb8]),
        "stable semitrivial orbit" | "stopped" => ORANGE,
        "stable orbit" | "done" => BLUE,
        "unstable orbit" => SKY.towards(WHITE, 0.45),
        "stable orbit, stable semitrivial" => GREEN,
        "unstable orbit, stable semitrivial" | "quasiperiodic" => YELLOW,
        "chaotic" => INK,
        "undecided" => SILVER.towards(GREY, 0.35),
        "diverged" => VERMILION,
        "zeno" => Colour([0xf5, 0xa8, 0xe8]),
        "stiff" => GREY.towards(INK, 0.2),
        "chatter" => ORANGE.towards(INK, 0.55),
        _ => GREEN.towards(WHITE, 0.5),
    };
    (colour, name.into())
}
