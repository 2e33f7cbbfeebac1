//! States against time, and their spectra.

use super::Subject;
use super::canvas::{Arrangement, Figure, Panel, Scale};
use super::flat::{Drawn, drawn_states, extent, state_axis};
use super::paths::{Path, paths};
use crate::error::Result;
use crate::job::{Key, Table};

const MAX_STATES: usize = 6;
/// A spectrum's power axis reaches down to this fraction of its peak.
const SPECTRUM_DEPTH: f64 = 1e-9;
/// A spectrum's frequency axis ends a little beyond the last power that exceeds this fraction of its peak.
const SPECTRUM_REACH: f64 = 1e-4;

/// Builds a figure with one panel per state. With `--panels`, each trajectory gets its own column of panels.
fn by_state(
    subject: Subject,
    paths: &[Path],
    Drawn { states, notes }: Drawn,
    mut panel: impl FnMut([f64; 2], usize, &[Path]) -> Panel,
) -> Figure {
    let groups: Vec<&[Path]> =
        if subject.options.panels { paths.chunks(1).take(8).collect() } else { vec![paths] };
    let mut figure = subject.figure(if groups.len() > 1 {
        Arrangement::Columns(groups.len())
    } else {
        Arrangement::Stacked
    });
    let size = [if groups.len() > 1 { 340.0 } else { 720.0 }, if states.len() == 1 { 300.0 } else { 170.0 }];
    for (state, group) in states.into_iter().flat_map(|state| groups.iter().map(move |group| (state, group)))
    {
        let heading = if groups.len() > 1 { group[0].name.clone() } else { String::new() };
        figure.panels.push(panel(size, state, group).headed(heading));
    }
    figure.add_legend_entries(paths.iter().filter(|_| groups.len() == 1).filter_map(Path::entry));
    figure.notes = notes;
    figure
}

/// The first `most` states that vary along the paths.
pub fn varying_states(subject: Subject, paths: &[Path], most: usize) -> Result<Drawn> {
    drawn_states(subject, most, |state| Ok(extent(paths.iter().flat_map(|path| path.state(state)))))
}

pub fn time_series(subject: Subject, paths: &[Path]) -> Result<Figure> {
    let mut entries = Vec::new();
    let mut figure =
        by_state(subject, paths, varying_states(subject, paths, MAX_STATES)?, |size, state, paths| {
            let time = Scale::tight(
                subject.model.labels.get("t").map_or("time", String::as_str),
                paths.iter().flat_map(Path::samples).map(|(t, _)| t),
                false,
            );
            let time = subject.framed(Key::Time.name(), time);
            let shown =
                paths.iter().flat_map(Path::samples).filter(|(t, _)| (time.low..=time.high).contains(t));
            let y = state_axis(subject, state, shown.map(|(_, states)| states[state]));
            let mut panel = Panel::new(size, time, y);
            for path in paths {
                entries.extend(path.draw_switching(&mut panel, |time, states| [time, states[state]]));
                path.draw(&mut panel, |time, states| [time, states[state]]);
            }
            panel
        });
    figure.add_legend_entries(entries);
    Ok(figure)
}

pub fn spectra(subject: Subject, table: &Table) -> Result<Figure> {
    let peak = |path: &Path, state: usize| path.state(state).fold(0.0, f64::max);
    let reach = |path: &Path, state: usize| {
        let least = SPECTRUM_REACH * peak(path, state);
        path.samples()
            .filter(|(_, powers)| powers[state] > least)
            .map(|(frequency, _)| frequency)
            .fold(0.0, f64::max)
    };
    let paths = paths(subject, table);
    let deviation = |path: &Path, state: usize| {
        let spacing = path.samples().nth(1).map_or(0.0, |(frequency, _)| frequency);
        (spacing * path.state(state).sum::<f64>()).sqrt()
    };
    let variation = |state: usize| paths.iter().map(|path| deviation(path, state)).fold(0.0, f64::max);
    let mut drawn = drawn_states(subject, MAX_STATES, |state| Ok([-variation(state), variation(state)]))?;
    let left_out = (0..subject.model.reported_count())
        .filter(|state| !drawn.states.contains(state))
        .take(drawn.notes.len());
    drawn.notes = left_out
        .map(|state| format!("{} hardly varies, and is not drawn.", subject.state_label(state)))
        .collect();
    let states = drawn.states.clone();
    Ok(by_state(subject, &paths, drawn, |size, state, paths| {
        let highest =
            paths.iter().flat_map(Path::samples).map(|(frequency, _)| frequency).fold(0.0, f64::max);
        let reaches = paths.iter().flat_map(|path| states.iter().map(|&state| reach(path, state)));
        let end = (1.3 * reaches.fold(0.0, f64::max)).clamp(0.01 * highest, highest);
        let x =
            subject.framed(Key::Frequency.name(), Scale::new("frequency, cycles per unit time", 0.0, end));
        let end = x.high;
        let top = paths.iter().map(|path| peak(path, state)).fold(0.0, f64::max);
        let shown = paths.iter().flat_map(Path::samples).filter(|(frequency, _)| *frequency <= end);
        let y = Scale::fitted(
            &format!("power of {}", subject.state_label(state)),
            shown.map(|(_, powers)| powers[state].max(SPECTRUM_DEPTH * top)),
            true,
        );
        let mut panel = Panel::new(size, x, subject.framed(subject.state_name(state), y));
        for path in paths {
            path.draw(&mut panel, |frequency, powers| {
                [if frequency <= end { frequency } else { f64::NAN }, powers[state]]
            });
        }
        panel
    }))
}
