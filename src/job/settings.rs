//! The flags that decide a result's numbers. They are stored with it, and a resumed run must match them.

use clap::{Args, FromArgMatches, ValueEnum};
use serde::{Deserialize, Serialize};

use super::Command;
use crate::error::{Error, Result, refuse};
use crate::scenario::parse_number;

/// The number format that points are computed in
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Precision {
    /// f32, then f64 for the points where f32 is not to be trusted
    #[default]
    Auto,
    /// f32 only; points in doubt are flagged
    F32,
    /// f64 only
    F64,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Storage {
    F16,
    F32,
    F64,
}

/// How steps are taken
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MethodChoice {
    /// Explicitly, and then implicitly for the points that prove stiff
    #[default]
    Auto,
    /// Explicitly only; a stiff point is slow, or gets the status `stiff`
    Explicit,
    /// Implicitly only, in f64
    Stiff,
}

#[derive(Clone, Debug, Default, PartialEq, Args, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "The study")]
pub struct Settings {
    /// Pulses dropped before measuring
    #[arg(long, value_name = "N", value_parser = count::<0, 10_000_000>)]
    pub transient: Option<usize>,
    /// Pulses measured; a point whose verdict is certain may stop sooner
    #[arg(long, value_name = "N", value_parser = count::<1, 10_000_000>)]
    pub record: Option<usize>,
    /// The pulse at which order, period and exponents are counted [default: the first]
    #[arg(long, value_name = "NAME")]
    pub section: Option<String>,
    /// Pulses in one cycle [default: 1]; for `boundary`, the highest order followed
    #[arg(long, value_name = "K", value_parser = count::<1, 1024>)]
    pub order: Option<usize>,
    /// Stop at this time
    #[arg(long, value_name = "T", value_parser = time)]
    pub until: Option<f64>,
    /// Stop after this many pulses
    #[arg(long, value_name = "N", value_parser = count::<0, 10_000_000>)]
    pub pulses: Option<usize>,
    /// Drop what comes before this time
    #[arg(long, value_name = "T", value_parser = time)]
    pub from: Option<f64>,
    /// Evenly spaced samples to take of a trajectory
    #[arg(long, value_name = "N", value_parser = count::<16, 4_194_304>)]
    pub samples: Option<usize>,
    /// Search for orbits this many times as densely
    #[arg(long, value_name = "N", value_parser = count::<1, 256>)]
    pub probes: Option<usize>,
    /// Count this state's local maxima in place of the pulses [default: the first, if there are no pulses]
    #[arg(long, value_name = "STATE")]
    pub maxima: Option<String>,
    /// Draw the states from before the pulses, not after
    #[arg(long)]
    pub before: bool,
    /// Store every sample, not only their density; implied by --csv
    #[arg(long)]
    pub keep_samples: bool,
    /// A diagram's densities have logarithmic bins. `--log` sets this.
    #[arg(skip)]
    pub log_bins: bool,
    /// Compute the bifurcation curves, and draw them over the map
    #[arg(long)]
    pub boundaries: bool,
    /// Switch all pulses off
    #[arg(long)]
    pub no_pulses: bool,
    /// Use the pulses of this study of the scenario in place of the model's
    #[arg(long, value_name = "STUDY")]
    pub pulses_of: Option<String>,

    #[arg(long, value_enum, default_value_t, help_heading = "Accuracy")]
    pub precision: Precision,
    #[arg(long, value_enum, default_value_t, help_heading = "Accuracy")]
    pub method: MethodChoice,
    /// Relative tolerance [default: 1e-6 in f32, 1e-9 in f64, 1e-7 for stiff points, 1e-10 on the reference]
    #[arg(long, value_parser = tolerance, help_heading = "Accuracy")]
    pub rtol: Option<f64>,
    /// Absolute tolerance, for states that can cross zero [default: from each state's own scale]
    #[arg(long, value_parser = time, help_heading = "Accuracy")]
    pub atol: Option<f64>,
    /// Take steps of this size, with no error control
    #[arg(long, value_name = "H", value_parser = step, help_heading = "Accuracy")]
    pub dt: Option<f64>,
    /// Take no step longer than this
    #[arg(long, value_name = "H", value_parser = step, help_heading = "Accuracy")]
    pub max_step: Option<f64>,
    /// Steps after which a point is called stiff [default: 1e7]
    #[arg(long, value_name = "N", value_parser = count::<1, 10_000_000_000>, help_heading = "Accuracy")]
    pub max_steps: Option<usize>,
    /// Steps without a pulse after which pulses have ceased [default: 32768]
    #[arg(long, value_name = "N", value_parser = count::<1, 10_000_000>, help_heading = "Accuracy")]
    pub patience: Option<usize>,

    /// The format of stored floats, where their range allows it
    #[arg(long, value_enum, value_name = "FORMAT", help_heading = "Output")]
    pub store: Option<Storage>,
    /// The most points in a tile, the unit that is stored, resumed and shared out
    #[arg(long, value_name = "N", value_parser = count::<1, 1_048_576>, help_heading = "Output")]
    pub tile: Option<usize>,
}

const STEPS_WITHOUT_PULSE: usize = 32_768;
const MAX_STEPS: usize = 10_000_000;

impl Settings {
    /// The most steps to take while waiting for a pulse that has no scheduled time (`--patience`).
    pub fn steps_without_pulse(&self) -> f64 {
        self.patience.unwrap_or(STEPS_WITHOUT_PULSE) as f64
    }

    pub fn step_limit(&self) -> f64 {
        self.max_steps.unwrap_or(MAX_STEPS) as f64
    }

    /// Sets the flag with this long name, parsing and validating `value` as the command line does. It cannot set `precision`.
    pub fn assign(&mut self, command: Command, flag: &str, value: &str) -> Result<()> {
        Self::check_applies(flag, command)?;
        let (parser, precision, method) =
            (Self::augment_args_for_update(clap::Command::new("")), self.precision, self.method);
        let matches = parser.try_get_matches_from([String::new(), format!("--{flag}={value}")]);
        let outcome = matches.and_then(|matches| self.update_from_arg_matches(&matches));
        // The update resets these two flags to their defaults, so restore the earlier choices.
        self.precision = precision;
        self.method = if flag == "method" { self.method } else { method };
        outcome.map_err(|error| {
            Error::Input(error.to_string().trim_start_matches("error: ").lines().take(1).collect())
        })
    }

    pub fn check_applies(flag: &str, command: Command) -> Result<()> {
        let others: Vec<&str> =
            Command::ALL.into_iter().filter(|other| Self::applies(flag, *other)).map(Command::name).collect();
        if !Self::applies(flag, command) {
            refuse!("--{flag} means nothing to `{}`; it goes with {}", command.name(), others.join(", "));
        }
        Ok(())
    }

    /// Whether the flag with this long name means anything to a command.
    pub fn applies(flag: &str, command: Command) -> bool {
        use Command::{Bifurcation, Boundary, Ensemble, Existence, Map, Orbit, Simulate, Spectrum};
        match flag {
            "order" => matches!(command, Existence | Orbit | Boundary | Map),
            "until" | "pulses" => matches!(command, Ensemble | Simulate | Spectrum),
            "from" | "samples" => matches!(command, Simulate | Spectrum),
            "probes" => matches!(command, Existence | Orbit),
            "maxima" => matches!(command, Bifurcation | Map | Boundary | Existence | Orbit),
            "before" | "keep-samples" => command == Bifurcation,
            "boundaries" => matches!(command, Map | Existence),
            _ => true,
        }
    }
}

fn number_within(text: &str, least: f64, most: f64) -> Result<f64, String> {
    match parse_number(text).map_err(|error| error.to_string())? {
        number if (least..=most).contains(&number) => Ok(number),
        _ => Err(format!("it must lie between {least:?} and {most:?}").replace(".0 ", " ")),
    }
}

fn count<const LEAST: u64, const MOST: u64>(text: &str) -> Result<usize, String> {
    match number_within(text, LEAST as f64, MOST as f64) {
        Ok(number) if number.fract() == 0.0 => Ok(number as usize),
        _ => Err(format!("it must be a whole number from {LEAST} to {MOST}")),
    }
}

fn time(text: &str) -> Result<f64, String> {
    number_within(text, 0.0, 1e18)
}

fn step(text: &str) -> Result<f64, String> {
    number_within(text, 1e-24, 1e18)
}

fn tolerance(text: &str) -> Result<f64, String> {
    number_within(text, 1e-14, 0.1)
}
