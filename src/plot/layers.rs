//! What a map shows at each sampled point: a class, or a quantity.

use std::collections::BTreeMap;

use super::Subject;
use super::canvas::palette::{
    BLUE, Colour, GREEN, GREY, INK, MIST, ORANGE, ORDERS, PURPLE, SILVER, SKY, VERMILION, WHITE, YELLOW,
};
use crate::job::{Outcome, Outcomes, Table};

pub enum Layer {
    /// Each point's place in `classes`; none where it has not been computed.
    Classes {
        of_points: Vec<Option<u16>>,
        classes: Vec<(Colour, String)>,
    },
    Quantity {
        label: String,
        values: Vec<f64>,
        is_signed: bool,
    },
}

impl Layer {
    pub fn quantity(label: impl Into<String>, table: &Table, column: &str) -> Self {
        Self::Quantity { label: label.into(), values: table.values(column), is_signed: column == "lyapunov" }
    }

    /// Numbers the keys that occur, in their own order.
    pub fn classes<Key: Ord + Copy>(
        keys: impl Iterator<Item = Option<Key>> + Clone,
        mut style: impl FnMut(Key) -> (Colour, String),
    ) -> Self {
        let mut numbers: BTreeMap<Key, u16> = BTreeMap::new();
        numbers.extend(keys.clone().flatten().map(|key| (key, 0)));
        numbers.values_mut().zip(0..).for_each(|(number, next)| *number = next);
        Self::Classes {
            of_points: keys.map(|key| Some(numbers[&key?])).collect(),
            classes: numbers.into_keys().map(&mut style).collect(),
        }
    }
}

/// The regimes and orders, the statuses, or the kinds of orbit.
pub fn outcome_layer(subject: Subject, table: &Table) -> Layer {
    let outcomes = Outcomes::new(subject.stored.manifest.job.command, table);
    let mut extinctions = 0;
    Layer::classes(
        table.rows().map(|row| outcomes.of(row).map(|outcome| outcome.with_order_up_to(ORDERS.len()))),
        |outcome| {
            let (colour, name) = style(outcome);
            if outcome.extinct == 0 {
                return (colour, name);
            }
            let extinct =
                subject.model.state_names().enumerate().filter(|(bit, _)| outcome.extinct >> bit & 1 == 1);
            let tint = [ORANGE, YELLOW, VERMILION, PURPLE, GREEN][extinctions % 5]
                .towards(INK, 0.25 * (extinctions / 5 % 3) as f64);
            extinctions += 1;
            let names: Vec<&str> = extinct.map(|(_, state)| state).collect();
            (
                if outcome.order > 0 { tint } else { colour.towards(tint, 0.4) },
                format!("{name}, {} extinct", names.join(" ")),
            )
        },
    )
}

pub fn style(outcome: Outcome) -> (Colour, String) {
    let colour = match outcome.name {
        "periodic" if outcome.order >= ORDERS.len() => {
            return (ORDERS[ORDERS.len() - 1], format!("order {} or more", ORDERS.len()));
        }
        "periodic" => return (ORDERS[outcome.order.max(1) - 1], format!("order {}", outcome.order)),
        "no-pulse" if outcome.is_at_rest => return (MIST, "no-pulse, at rest".into()),
        "no-pulse" => ORANGE.towards(WHITE, 0.7),
        "no orbit" => MIST,
        "equilibrium" => GREEN.towards(WHITE, 0.75),
        "stable semitrivial orbit" | "stopped" => ORANGE,
        "stable orbit" | "done" => BLUE,
        "unstable orbit" => SKY.towards(WHITE, 0.45),
        "stable orbit, stable semitrivial" => GREEN,
        "unstable orbit, stable semitrivial" | "quasiperiodic" => YELLOW,
        "chaotic" => INK,
        "undecided" => SILVER,
        "diverged" => VERMILION,
        "zeno" => PURPLE.towards(WHITE, 0.4),
        "stiff" => GREY,
        "chatter" => ORANGE.towards(INK, 0.45),
        _ => GREEN.towards(WHITE, 0.5),
    };
    (colour, outcome.name.into())
}
