//! Inspects one cell for the viewer: reports its values, and recomputes its trajectory and cycle on the reference engine.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::spell::command_line;
use super::viewer::GoOn;
use crate::error::{Error, Result};
use crate::job::{
    Column, ColumnKind, Command, Device, Job, Key, Measure, Milestones, Settings, Table, flags_of,
};
use crate::plot::{self, Format, Framing, Subject, rounded};
use crate::run::remedy;
use crate::scenario::{Grid, Swept, Values};
use crate::store::FigureOptions;
use crate::study;

/// The `--max-steps` limit of the jobs that one click runs.
const MAX_STEPS: usize = 200_000;
/// The minimum and maximum number of pulses that are discarded as a transient.
const TRANSIENTS: [f64; 2] = [128.0, 2000.0];
/// The transient lasts until perturbations have changed by this many e-folds, at the rate of the Lyapunov exponent.
const SETTLING: f64 = 10.0;
const PULSES_SHOWN: [f64; 2] = [8.0, 200.0];
const APERIODIC_PULSES: f64 = 60.0;
/// The time limit of the search for a cell's cycle.
const LONGEST_SEARCH: Duration = Duration::from_secs(3);
/// The interval between checks for cancellation.
const ASKING_INTERVAL: Duration = Duration::from_millis(20);
const RTOL: f64 = 1e-10;
/// A recomputed orbit counts as the cell's only if their periods agree to within this fraction.
const SAME_PERIOD: f64 = 5e-3;

pub struct Cell {
    /// The job whose grid contains the cell.
    pub job: Job,
    pub swept: Vec<(String, f64)>,
    /// The cell's results as a table of one row, or `None` if it has not been computed.
    pub row: Option<Table>,
}

impl Cell {
    fn number(&self, column: impl AsRef<str>) -> Option<f64> {
        self.row.as_ref()?.values(column).first().copied().filter(|value| !value.is_nan())
    }

    fn word(&self, column: Key) -> &str {
        self.row.as_ref().and_then(|row| row.labels(column).first().copied()).unwrap_or_default()
    }

    pub fn to_json(&self) -> Value {
        let text = |(column, &cell): (&Column, &f64)| {
            let text = match column.kind {
                ColumnKind::Flags(_) if flags_of(cell) != 0 => column.flagged(cell),
                ColumnKind::Float(_) | ColumnKind::Count if !cell.is_nan() => rounded(cell, 6),
                _ => column.label(cell).into(),
            };
            (!text.is_empty() && !matches!(column.kind, ColumnKind::Flags(_) if flags_of(cell) == 0))
                .then(|| (column.name.clone(), text))
        };
        let values: Vec<(String, String)> =
            self.row.iter().flat_map(|row| row.columns.iter().zip(&row.cells)).filter_map(text).collect();
        let digits = |swept: Swept| match *swept.values {
            Values::Range { from, to, count, .. } => {
                ((from.abs().max(to.abs()) * count as f64 / (to - from).abs()).log10() as usize + 3)
                    .clamp(6, 17)
            }
            Values::List(_) => 10,
        };
        let swept = self.swept.iter().zip(self.job.grid.swept());
        let swept: Vec<_> =
            swept.map(|((name, value), swept)| (name, rounded(*value, digits(swept)))).collect();
        let doubt = Some(self.word(Key::Doubt))
            .filter(|doubt| !doubt.is_empty())
            .map(|doubt| format!("{doubt}: {}", remedy(doubt)));
        json!({ "swept": swept, "isComputed": self.row.is_some(), "values": values, "doubt": doubt })
    }

    /// A job for this point alone on the reference engine. It inherits only the settings that define
    /// the model and its integration.
    fn job(&self, command: Command) -> Job {
        let own = &self.job.settings;
        let mut set: BTreeMap<String, String> = self.job.set.iter().cloned().collect();
        set.extend(self.swept.iter().map(|(name, value)| (name.clone(), format!("{value:?}"))));
        let settings = Settings {
            section: own.section.clone(),
            maxima: own.maxima.clone().filter(|_| command == Command::Orbit),
            no_pulses: own.no_pulses,
            pulses_of: own.pulses_of.clone(),
            method: own.method,
            max_step: own.max_step,
            patience: own.patience,
            rtol: Some(RTOL),
            max_steps: Some(MAX_STEPS),
            ..Settings::default()
        };
        let (scenario, set) = (self.job.scenario.clone(), set.into_iter().collect());
        Job { command, scenario, set, grid: Grid::default(), device: Device::Reference, settings }
    }

    /// The number of pulses to discard before the trajectory is shown.
    fn transient(&self) -> f64 {
        let per_pulse =
            || Some(self.number(Key::Lyapunov)? * self.number(Key::Period)? / self.number(Key::Order)?);
        let needed = per_pulse().map_or(0.0, |log| (SETTLING / log.abs()).ceil());
        needed.max(self.job.settings.transient.unwrap_or(0) as f64).clamp(TRANSIENTS[0], TRANSIENTS[1])
    }

    /// The `simulate` job that shows the cell's trajectory. It skips the transient if the cell has an attractor with
    /// pulses, and otherwise shows the trajectory from its initial state.
    fn trajectory(&self) -> Result<Job> {
        let (mut job, own) = (self.job(Command::Simulate), &self.job.settings);
        if self.job.command == Command::Ensemble {
            (job.settings.until, job.settings.pulses) = (own.until, own.pulses);
        } else if matches!(self.word(Key::Regime), "periodic" | "quasiperiodic" | "chaotic" | "undecided") {
            let shown = self
                .number(Key::Order)
                .map_or(APERIODIC_PULSES, |order| (3.0 * order).clamp(PULSES_SHOWN[0], PULSES_SHOWN[1]));
            if own.maxima.is_none() && !job.setup()?.section.is_empty() {
                (job.settings.transient, job.settings.pulses) =
                    (Some(self.transient() as usize), Some(shown as usize));
            } else {
                // `simulate` cannot count maxima, or pulses without a section, so the counts are converted to times.
                let of_cycle = self
                    .number(Key::Period)
                    .zip(self.number(Key::Order))
                    .map(|(period, order)| period / order);
                let interval =
                    of_cycle.or(self.number(Key::PulseRate).map(f64::recip)).filter(|time| time.is_finite());
                let time = |count: f64| format!("{:.3e}", count * interval.unwrap_or(1.0)).parse().ok();
                (job.settings.from, job.settings.until) =
                    (time(self.transient()), time(self.transient() + shown));
            }
        } else if let Some(rate) = self.number(Key::Lyapunov).filter(|rate| rate.is_finite() && *rate < 0.0) {
            job.settings.until = format!("{:.1e}", (SETTLING / -rate).min(1e18)).parse().ok();
        }
        Ok(job)
    }

    /// Counts the section pulses in one period of the trajectory. This is needed only for a diagram with `--maxima`,
    /// whose order counts maxima too. Returns `None` for other results, or if there are no such pulses.
    fn pulses_in_period(&self, trajectory: &Answer) -> Result<Option<f64>> {
        let (rows, setup) = (trajectory.table("rows")?, trajectory.job.setup()?);
        let counts_both = self.job.command == Command::Bifurcation && self.job.settings.maxima.is_some();
        let Some((&section, period)) =
            setup.section.first().zip(self.number(Key::Period)).filter(|_| counts_both)
        else {
            return Ok(None);
        };
        let is_section = |names: &str| names.split(' ').any(|name| name == setup.model.pulses[section].name);
        let marks = rows.labels(Key::Pulse).into_iter().zip(rows.labels(Key::Side));
        let times = rows
            .values(Key::Time)
            .into_iter()
            .zip(marks)
            .filter(|(_, (names, side))| is_section(names) && *side == "after");
        let times: Vec<f64> = times.map(|(time, _)| time).collect();
        Ok(Some(times.iter().filter(|&time| time - times[0] < (1.0 - SAME_PERIOD) * period).count() as f64)
            .filter(|count| *count > 0.0))
    }

    /// The `orbit` job that finds the cell's cycle again, or `None` if the cell has no cycle.
    fn orbit(&self, pulses_in_period: Option<f64>) -> Result<Option<Job>> {
        let mut job = self.job(Command::Orbit);
        if self.number(Key::Period).is_none() {
            return Ok(None);
        } else if self.job.command != Command::Existence {
            job.settings.maxima = job.settings.maxima.filter(|_| pulses_in_period.is_none());
            job.settings.order = pulses_in_period.or(self.number(Key::Order)).map(|order| order as usize);
            job.settings.transient = Some(self.transient() as usize);
            return Ok(Some(job));
        }
        // An orbit from `existence` may be unstable, so the search starts from the stored point on it.
        job.settings.order = self.job.settings.order;
        for state in job.setup()?.model.state_names() {
            if let Some(value) = self.number(Measure::After.of(state)) {
                job.set.retain(|(name, _)| name != state);
                job.set.push((state.into(), format!("{value:?}")));
            }
        }
        Ok(Some(job))
    }

    /// Recomputes the cell. Returns its values, figures, multipliers and notes as JSON, with the
    /// commands that reproduce them.
    pub fn inspect(&self, result: &Path, options: &FigureOptions, go_on: GoOn) -> Result<Value> {
        let mut report = Report {
            result,
            options,
            figures: Vec::new(),
            multipliers: Vec::new(),
            notes: Vec::new(),
            commands: Vec::new(),
        };
        let trajectory = Answer::of(self.trajectory()?, go_on)?;
        let orbit = self.orbit(self.pulses_in_period(&trajectory)?)?;
        let cycle = orbit.map(|job| self.cycle(job, go_on)).transpose()?;
        let shows_cycle = self.job.command == Command::Existence && matches!(cycle, Some(Some(_)));
        if !shows_cycle {
            report.note_endings(trajectory.table("rows")?);
            report.add(&trajectory, &["series", "portrait"])?;
        }
        match cycle {
            Some(Some(cycle)) => {
                report.add(
                    &cycle,
                    if shows_cycle { &["series", "orbit", "multipliers"] } else { &["multipliers"] },
                )?;
                report.multipliers = multipliers(&cycle.table("rows")?);
            }
            Some(None) => report.notes.push(
                "Newton's method did not find this cell's cycle again, so it has no multipliers here.".into(),
            ),
            None => {}
        }
        let Report { figures, multipliers, notes, commands, .. } = report;
        Ok(
            json!({ "cell": self.to_json(), "figures": figures, "multipliers": multipliers, "notes": notes, "commands": commands }),
        )
    }

    /// Runs an `orbit` job. Returns `None` if it fails, times out, or finds a cycle whose period is not the cell's.
    fn cycle(&self, job: Job, go_on: GoOn) -> Result<Option<Answer>> {
        let begun = Instant::now();
        let in_time = || if begun.elapsed() < LONGEST_SEARCH { go_on() } else { Err(Error::Cancelled) };
        let Ok(answer) = Answer::of(job, &in_time) else { return Ok(None) };
        let (found, own) =
            (answer.table("rows")?.values(Key::Period)[0], self.number(Key::Period).unwrap_or(f64::NAN));
        Ok(((found / own - 1.0).abs() < SAME_PERIOD).then_some(answer))
    }
}

/// A finished single-trajectory job and its tables.
struct Answer {
    job: Job,
    tables: Vec<(&'static str, Table)>,
}

impl Answer {
    fn of(job: Job, go_on: GoOn) -> Result<Self> {
        let ask = |_| if go_on().is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
        let tables = Milestones::watch(ASKING_INTERVAL, ask, |milestones| {
            study::tables(&job, &job.setup()?, milestones)
        })?;
        Ok(Self { job, tables })
    }

    fn table(&self, name: &str) -> Result<Table> {
        let found = self.tables.iter().find(|(known, _)| *known == name);
        found.map(|(_, table)| table.clone()).ok_or_else(|| Error::Run(format!("there is no table `{name}`")))
    }
}

struct Report<'a> {
    result: &'a Path,
    options: &'a FigureOptions,
    figures: Vec<Value>,
    multipliers: Vec<String>,
    notes: Vec<String>,
    commands: Vec<String>,
}

impl Report<'_> {
    fn add(&mut self, answer: &Answer, stems: &[&str]) -> Result<()> {
        let (setup, framing) = (answer.job.setup()?, Framing::default());
        let subject = Subject {
            scenario_name: "",
            job: &answer.job,
            model: &setup.model,
            options: self.options,
            framing: &framing,
        };
        let mut figures = plot::draw_tables(subject, |name| answer.table(name))?;
        figures.retain(|(stem, _)| stems.contains(&stem.as_str()));
        figures.sort_by_key(|(stem, _)| stems.iter().position(|known| known == stem));
        for (stem, mut figure) in figures {
            let (title, size) = match stem.as_str() {
                "series" => ("Time series", [400.0, 110.0]),
                "multipliers" => ("Floquet multipliers", [200.0, 200.0]),
                _ => ("Phase portrait", [270.0, 240.0]),
            };
            figure.make_inset(title, size);
            self.figures.push(
                json!({ "title": title, "svg": String::from_utf8_lossy(&figure.encode(Format::Svg)?) }),
            );
        }
        self.commands.push(command_line(&answer.job, self.result));
        Ok(())
    }

    fn note_endings(&mut self, rows: Table) {
        match rows.labels(Key::Status).last().copied().unwrap_or_default() {
            "stiff" => self
                .notes
                .push(format!("The trajectory was given up at the viewer's limit of {MAX_STEPS} steps.")),
            status if !remedy(status).is_empty() => {
                self.notes.push(format!("It ended as {status}: {}.", remedy(status)))
            }
            _ => {}
        }
        self.notes.extend(
            rows.doubts().into_iter().map(|doubt| format!("It is flagged {doubt}: {}.", remedy(doubt))),
        );
    }
}

fn multipliers(rows: &Table) -> Vec<String> {
    let text = |parts: [Vec<f64>; 2]| {
        let [re, im] = parts.map(|values| values[0]);
        let sign = if im < 0.0 { '−' } else { '+' };
        (!re.is_nan()).then(|| match im {
            0.0 => rounded(re, 6),
            _ => format!(
                "{} {sign} {}i, of modulus {}",
                rounded(re, 6),
                rounded(im.abs(), 6),
                rounded(re.hypot(im), 6)
            ),
        })
    };
    rows.multipliers().into_iter().filter_map(text).collect()
}
