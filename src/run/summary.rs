//! The closing summary: what came out, what is in doubt, and what to do about it.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::{Value, json};

use crate::job::{Job, Key, METHODS, Outcomes, Table};

const REMEDIES: [(&str, &str); 15] = [
    ("undecided", "nothing settled these; a longer --transient and --record may"),
    ("no-pulse", "the pulses ceased; if they are only far apart, raise --patience"),
    ("zeno", "pulses pile up at a finite time; add a pulse that stops or holds the state there"),
    (
        "diverged",
        "a state became infinite or NaN; look for a blow-up, a division by zero, or a root or logarithm of a negative number",
    ),
    (
        "underflow",
        "populations that divide each other fell out of the number format's range; in f32, use --precision auto",
    ),
    (
        "stiff",
        "steps are too short for the span; shorten it, raise --max-steps, or try --method stiff if `method` is explicit",
    ),
    (
        "chatter",
        "a switch flips ever faster, and the state does not slide on it; give the switch hysteresis, or smooth it",
    ),
    (
        "cascade",
        "one pulse carried the state past another's threshold, which did not fire; give that pulse `cascade = true`, or `cascade = false` if this is meant",
    ),
    (
        "unmeasured",
        "the trajectory ended after its verdict, so its extremes and means are missing; it was a transient, or an output is not finite on it",
    ),
    (
        "unresolved",
        "the cycle attracts more strongly than the implicit method measures, so its exponent is only known to be very negative",
    ),
    ("rounding", "rounding made a cycle, or had the room to pile up"),
    ("marginal", "a multiplier is near the unit circle, or no verdict was reached"),
    (
        "grazing",
        "a threshold or a switch was touched within the tolerance, so an event may be missing or spurious",
    ),
    ("range", "a value came near the end of the number format's range"),
    ("storage", "a value does not fit the format of --store, and was rounded to zero or infinity"),
];

/// The explanation and advice for a status or a doubt, or "" if there is none.
pub fn remedy(name: &str) -> &'static str {
    REMEDIES.iter().find(|(known, _)| *known == name).map_or("", |(_, remedy)| remedy)
}

/// Counts of outcomes, doubts and methods, accumulated over the tiles of a run.
#[derive(Default)]
pub struct Tally {
    pub points: usize,
    outcomes: BTreeMap<String, usize>,
    pub doubts: BTreeMap<String, usize>,
    in_double: usize,
    implicit: usize,
    /// For each swept name, the range in which the points computed in f64 lie.
    double_ranges: Vec<(f64, f64)>,
}

impl Tally {
    pub fn add(&mut self, job: &Job, points: Range<usize>, table: &Table) {
        let (outcomes, swept) = (Outcomes::new(job.command, table), job.grid.swept());
        let (Some((_, precision)), Some((doubts, doubt))) =
            (table.find(Key::Precision), table.find(Key::Doubt))
        else {
            return;
        };
        self.points += points.len();
        self.double_ranges.resize(swept.len(), (f64::INFINITY, f64::NEG_INFINITY));
        let names: Vec<&str> =
            table.rows().map(|row| outcomes.of(row).map_or("", |outcome| outcome.name)).collect();
        names
            .chunk_by(|a, b| std::ptr::eq(*a, *b))
            .for_each(|run| count(&mut self.outcomes, run[0], run.len()));
        let method = table.columns.iter().find(|column| column.labels() == METHODS);
        let method = method.and_then(|column| Some(table.find(&column.name)?.1));
        for (point, row) in points.zip(table.rows()) {
            if row[doubt] != 0.0 {
                count(&mut self.doubts, doubts.label(row[doubt]), 1);
            }
            if method.is_some_and(|method| row[method] != 0.0) {
                self.implicit += 1;
            } else if row[precision] != 0.0 {
                self.in_double += 1;
                for (range, value) in
                    self.double_ranges.iter_mut().zip(swept.iter().map(|swept| swept.at(point)))
                {
                    *range = (range.0.min(value), range.1.max(value));
                }
            }
        }
    }

    /// The lines of the summary. `redo_place` says where doubted points are redone in f64, or is `None` if there is no redo.
    pub fn lines(&self, job: &Job, redo_place: Option<&str>) -> Vec<String> {
        let fraction = |count: usize| format!("{:6.2}%", 100.0 * count as f64 / self.points as f64);
        let mut outcomes: Vec<(&String, &usize)> = self.outcomes.iter().collect();
        outcomes.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        let line = |(name, &count): (&String, &usize)| match remedy(name) {
            "" => format!("  {}  {name}", fraction(count)),
            remedy => format!("  {}  {name} ({count}): {remedy}", fraction(count)),
        };
        let mut lines: Vec<String> = outcomes.into_iter().map(line).collect();
        if self.implicit > 0 {
            lines.push(format!(
                "{} of {} points took the implicit method for stiff ones, in f64",
                self.implicit, self.points
            ));
        }
        if let Some(place) = redo_place {
            let ranges = job.grid.names().into_iter().zip(&self.double_ranges).take(4);
            let ranges: Vec<String> = ranges
                .map(|(name, (low, high))| format!("; {name} from {} to {}", *low as f32, *high as f32))
                .collect();
            lines.push(match self.in_double {
                0 if self.implicit > 0 => "no other point had to be redone in f64".into(),
                0 => "no point had to be redone in f64".into(),
                count => {
                    format!("{count} of {} points were redone in f64 {place}{}", self.points, ranges.concat())
                }
            });
        }
        lines
    }

    pub fn to_json(&self) -> Value {
        json!({ "points": self.points, "outcomes": self.outcomes, "doubts": self.doubts, "in_f64": self.in_double, "implicit": self.implicit })
    }
}

fn count(counts: &mut BTreeMap<String, usize>, name: &str, more: usize) {
    match counts.get_mut(name) {
        Some(count) => *count += more,
        None => drop(counts.insert(name.into(), more)),
    }
}
