//! Progress, warnings and summaries. All go to standard error, which leaves standard output to tables.

use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use serde_json::{Value, json};

use crate::engine::gpu::Warn;
use crate::error::{Error, Result};
use crate::job::{Milestone, Milestones};

const BAR_INTERVAL: Duration = Duration::from_millis(250);
const LOG_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
pub enum Progress {
    /// A bar on a terminal, else plain lines
    #[default]
    Auto,
    Plain,
    /// One JSON object a line
    Json,
    None,
}

#[derive(Clone, Copy, Default)]
pub struct Reporter {
    pub progress: Progress,
    /// Whether to print only warnings and errors.
    pub quiet: bool,
}

/// Prints to standard output. A broken pipe, such as `head` causes, is not an error.
pub fn say(text: impl AsRef<[u8]>) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_ref()).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Run(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error in one call, so that shards with a common log do not interleave. Errors are ignored,
/// since a closed log must not end a run.
fn log(line: &str) {
    std::io::stderr().write_all(format!("{line}\n").as_bytes()).ok();
}

impl Reporter {
    /// Logs `event` under `--progress json`, and otherwise `text`, unless the reporter is quiet.
    pub fn tell(&self, event: Value, text: &str) {
        if self.progress == Progress::Json {
            log(&event.to_string());
        } else if !self.quiet && !text.is_empty() {
            log(text);
        }
    }

    pub fn warn(&self, message: &str) {
        Self { quiet: false, ..*self }
            .tell(json!({ "event": "warning", "message": message }), &format!("warning: {message}"));
    }

    fn is_on_terminal(&self) -> bool {
        self.progress == Progress::Auto && !self.quiet && std::io::stderr().is_terminal()
    }

    /// Runs work that is not divided into tiles, and reports its progress meanwhile.
    pub(super) fn watch<T: Send>(&self, work: impl FnOnce(&Milestones) -> Result<T> + Send) -> Result<T> {
        let (begun, on_terminal) = (Instant::now(), self.is_on_terminal());
        let spinner = if on_terminal { ProgressBar::new_spinner() } else { ProgressBar::hidden() };
        let show = |Milestone { what, done, total }| {
            let text = format!("{done} of {total} {what}, after {} s", begun.elapsed().as_secs());
            if on_terminal {
                spinner.set_message(text);
            } else if self.progress != Progress::None && begun.elapsed() >= LOG_INTERVAL {
                self.tell(json!({ "event": "working", "what": what, "done": done, "total": total }), &text);
            }
            ControlFlow::Continue(())
        };
        let outcome = Milestones::watch(if on_terminal { BAR_INTERVAL } else { LOG_INTERVAL }, show, work);
        spinner.finish_and_clear();
        outcome
    }

    /// A callback that prints warnings, which the engines can call from their own threads.
    pub fn as_warn(self) -> Warn {
        Arc::new(move |warning| self.warn(warning))
    }

    /// Starts a progress meter for `total` points, of which `done` were stored by an earlier run.
    pub(super) fn meter(&self, done: usize, total: usize) -> Meter {
        let on_terminal = self.is_on_terminal();
        let bar = if on_terminal { ProgressBar::new(total as u64) } else { ProgressBar::hidden() };
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%  {elapsed}  {msg}")
            .expect("a sound template");
        let bar = bar.with_style(style).with_position(done as u64);
        if on_terminal {
            bar.enable_steady_tick(BAR_INTERVAL);
        }
        Meter {
            reporter: *self,
            bar,
            on_terminal,
            resumed: done,
            finished: done,
            stored: done,
            total,
            begun: Instant::now(),
            shown: Instant::now(),
        }
    }
}

pub(super) struct Meter {
    reporter: Reporter,
    bar: ProgressBar,
    on_terminal: bool,
    resumed: usize,
    finished: usize,
    stored: usize,
    total: usize,
    begun: Instant,
    shown: Instant,
}

impl Meter {
    fn rate(&self) -> f64 {
        (self.finished - self.resumed) as f64 / self.begun.elapsed().as_secs_f64()
    }

    fn seconds_left(&self) -> f64 {
        (self.total - self.finished) as f64 / self.rate()
    }

    pub fn note_finished(&mut self, points: usize) {
        self.finished += points;
        let is_due = if self.on_terminal {
            self.shown.elapsed() >= BAR_INTERVAL
        } else {
            self.shown.elapsed() >= LOG_INTERVAL
        };
        if !is_due || self.finished == self.resumed {
            return;
        }
        self.shown = Instant::now();
        let left = HumanDuration(Duration::try_from_secs_f64(self.seconds_left()).unwrap_or_default());
        if self.on_terminal {
            self.bar.set_position(self.finished as u64);
            self.bar.set_message(format!("{left} left"));
        } else if self.reporter.progress == Progress::Auto && !self.reporter.quiet {
            let (finished, total) = (self.finished, self.total);
            log(&format!("{:3}%  {finished} of {total} points, {left} left", 100 * finished / total));
        }
    }

    pub fn note_stored(&mut self, tile: usize, points: usize) {
        self.stored += points;
        let event = json!({
            "event": "progress", "tile": tile, "done": self.stored, "total": self.total,
            "points_per_second": self.rate(), "seconds_left": self.seconds_left(),
        });
        self.reporter.tell(event, "");
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
