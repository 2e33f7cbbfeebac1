//! The commands that show a stored result: `plot` and `view`.

use std::path::PathBuf;

use clap::Args;
use serde_json::Value;

use super::compute::check_states;
use super::flags::Threads;
use crate::error::{Result, refuse};
use crate::expr::canonical_name;
use crate::job::Command;
use crate::plot::{Format, Framing, Gradient, Page, Size, Window, parse_dpi, parse_range};
use crate::run::{DeviceChoice, Plotting, Reporter, draw_figures, draw_raw};
use crate::store::{FigureOptions, Stored};
use crate::view;

#[derive(Args)]
pub struct Plot {
    /// A result folder
    result: PathBuf,
    /// Where the figures go [default: the result folder]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    figure: FigureOptions,
    /// Draw only this column or state, into files of its name
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// The ends of that column's colour bar, or of its axis
    #[arg(long, value_name = "A:B", value_parser = parse_range, allow_hyphen_values = true)]
    range: Option<[f64; 2]>,
    /// viridis, magma, inferno, plasma, cividis, turbo, cubehelix, greys, blues, reds, rdbu, puor or spectral; `_r` reverses
    #[arg(long, value_name = "NAME")]
    palette: Option<Gradient>,
    /// Show this part of an axis; NAME=VALUE chooses a slice of a further sweep
    #[arg(long, value_name = "NAME=A:B")]
    window: Vec<Window>,
    /// Of the whole figure: 1600x1200 in pixels, or 6x4in, 17x12cm, 85x60mm
    #[arg(long, value_name = "WxH")]
    size: Option<Size>,
    /// Pixels to the inch [default: 192]
    #[arg(long, value_name = "N", value_parser = parse_dpi)]
    dpi: Option<f64>,
    /// The files to write [default: png,svg]
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',', ignore_case = true)]
    format: Vec<Format>,
    /// Write a PNG with one pixel a cell and no axes
    #[arg(long, conflicts_with_all = ["size", "dpi"])]
    raw: bool,
}

impl Plot {
    pub fn run(self) -> Result<()> {
        let (mut stored, reporter) =
            (Stored::open(&self.result)?, Reporter { quiet: self.quiet, ..Reporter::default() });
        let job = &stored.manifest.job;
        if self.figure.log && job.command == Command::Bifurcation && !job.settings.log_bins {
            refuse!("this diagram's densities were gathered in linear bins; compute it with --log");
        }
        if self.raw && self.format.iter().any(|format| *format != Format::Png) {
            refuse!("--raw writes only PNG");
        }
        stored.manifest.figure = self.figure.or(&stored.manifest.figure);
        check_states(&stored.manifest.figure, &stored.setup)?;
        let plotting = Plotting {
            folder: self.output.unwrap_or(stored.folder.clone()),
            framing: Framing {
                column: self.column.map(|name| canonical_name(&name).to_string()),
                range: self.range,
                palette: self.palette,
                windows: self.window,
                page: Page { size: self.size, dpi: self.dpi },
                is_raw: self.raw,
            },
            formats: if self.format.is_empty() { Format::USUAL.into() } else { self.format },
            threads: self.threads.count(),
        };
        let lines = match self.raw {
            true => draw_raw(&mut stored, &plotting, &reporter)?,
            false => {
                let files = draw_figures(&mut stored, &plotting, &reporter)?;
                files.iter().map(|file| format!("wrote {}", file.display())).collect()
            }
        };
        if lines.is_empty() {
            reporter.warn("a result with no sweep has no figure; `export` gives its row");
        }
        reporter.tell(Value::Null, &lines.join("\n"));
        Ok(())
    }
}

#[derive(Args)]
pub struct View {
    /// A result folder, which may still be being computed
    result: PathBuf,
    /// The port on 127.0.0.1 [default: any that is free]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Only print the address
    #[arg(long)]
    no_open: bool,
    /// Where windows are computed afresh: auto, gpu, hardware, gpu:N, cpu or reference
    #[arg(long, default_value = "auto")]
    device: DeviceChoice,
    #[command(flatten)]
    threads: Threads,
}

impl View {
    pub fn run(self) -> Result<()> {
        let (port, threads) = (self.port.unwrap_or(0), self.threads.count());
        view::serve(
            &self.result,
            &view::Options { port, opens_browser: !self.no_open, device: self.device, threads },
        )
    }
}
