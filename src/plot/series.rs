//! States against time, and their spectra.

use super::Subject;
use super::canvas::{Arrangement, Figure, Panel, Scale};
use super::paths::{Path, paths};
use crate::job::Table;

const MOST_STATES: usize = 6;
/// A spectrum is shown down to this share of its peak, and out to where it stays below the second.
const SPECTRUM_DEPTH: f64 = 1e-9;
const SPECTRUM_REACH: f64 = 1e-4;

/// A panel a state; with `--panels`, a column of them for each trajectory.
fn by_state(
    subject: Subject,
    paths: &[Path],
    mut panel: impl FnMut([f64; 2], usize, &[Path]) -> Panel,
) -> Figure {
    let groups: Vec<&[Path]> =
        if subject.stored.manifest.figure.panels { paths.chunks(1).take(8).collect() } else { vec![paths] };
    let states = subject.states(MOST_STATES);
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
    figure.explain(paths.iter().filter(|_| groups.len() == 1).filter_map(Path::entry));
    figure
}

pub fn time_series(subject: Subject, paths: &[Path]) -> Figure {
    let mut entries = Vec::new();
    let mut figure = by_state(subject, paths, |size, state, paths| {
        let time = Scale::tight(
            subject.model.labels.get("t").map_or("time", String::as_str),
            paths.iter().flat_map(Path::samples).map(|(t, _)| t),
            false,
        );
        let mut panel = Panel::new(
            size,
            time,
            subject.state_axis(state, paths.iter().flat_map(|path| path.state(state))),
        );
        for path in paths {
            entries.extend(path.draw_switching(&mut panel, |time, states| [time, states[state]]));
            path.draw(&mut panel, |time, states| [time, states[state]]);
        }
        panel
    });
    figure.explain(entries);
    figure
}

pub fn spectra(subject: Subject, table: &Table) -> Figure {
    let peak = |path: &Path, state: usize| path.state(state).fold(0.0, f64::max);
    let reach = |path: &Path, state: usize| {
        let least = SPECTRUM_REACH * peak(path, state);
        path.samples()
            .filter(|(_, powers)| powers[state] > least)
            .map(|(frequency, _)| frequency)
            .fold(0.0, f64::max)
    };
    by_state(subject, &paths(subject, table), |size, state, paths| {
        let highest =
            paths.iter().flat_map(Path::samples).map(|(frequency, _)| frequency).fold(0.0, f64::max);
        let reaches = paths
            .iter()
            .flat_map(|path| subject.states(MOST_STATES).into_iter().map(|state| reach(path, state)));
        let end = (1.3 * reaches.fold(0.0, f64::max)).clamp(0.01 * highest, highest);
        let top = paths.iter().map(|path| peak(path, state)).fold(0.0, f64::max);
        let shown = paths.iter().flat_map(Path::samples).filter(|(frequency, _)| *frequency <= end);
        let y = Scale::fitted(
            &format!("power of {}", subject.state_label(state)),
            shown.map(|(_, powers)| powers[state].max(SPECTRUM_DEPTH * top)),
            true,
        );
        let mut panel = Panel::new(size, Scale::new("frequency, cycles per unit time", 0.0, end), y);
        for path in paths {
            path.draw(&mut panel, |frequency, powers| {
                [if frequency <= end { frequency } else { f64::NAN }, powers[state]]
            });
        }
        panel
    })
}
