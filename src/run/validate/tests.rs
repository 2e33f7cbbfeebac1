//! Spoils stored results, a column at a time, and sees each fail.

use std::path::Path;

use super::compare::{Comparison, Finding};
use super::verdicts::{Check, check_verdicts};
use super::{Validation, validate};
use crate::error::Result;
use crate::job::{Column, ColumnKind, Milestones, Table, flags_cell, flags_of};
use crate::store::Stored;

const FORCED_NEURON: &str = r#"
parameters = { I = 1.5 }
initial = { v = 0 }
equations = { v = "I - v + 0.6*sin(2*pi*t)" }
pulse = [{ when = "v >= 1", set = { v = 0 } }]
"#;
const ROSSLER: &str = r#"
parameters = { c = 5.7 }
initial = { x = 1, y = 1, z = 1 }
equations = { x = "-y - z", y = "x + 0.2*y", z = "0.2 + z*(x - c)" }
"#;
const KICKED_OSCILLATOR: &str = r#"
parameters = { T = 1 }
initial = { x = 0, v = 0 }
equations = { x = "v", v = "-x - 0.3*v" }
pulse = [{ every = "T", set = { v = "v + 1" } }]
"#;
const VAN_DER_POL: &str = r#"
parameters = { mu = 1 }
initial = { x = 2, v = 0 }
equations = { x = "v", v = "mu*(1 - x^2)*v - x + 0.3" }
"#;

const LOGISTIC: &str =
    "parameters.r = 3\ninitial.x = 0.3\nequations.x = 0\npulse = [{ every = 1, set.x = 'r*x*(1 - x)' }]";

type Fault = Box<dyn Fn(&mut [f64])>;

fn compute(folder: &Path, words: &str, model: &str) -> Stored {
    let (file, result) = (folder.join("m.toml"), folder.join("r"));
    std::fs::write(&file, model).unwrap();
    let words = words.split(' ').map(|word| if word == "MODEL" { file.to_str().unwrap() } else { word });
    crate::run(words.chain(["--device", "cpu", "--no-plot", "--quiet", "-o", result.to_str().unwrap()]))
        .unwrap();
    Stored::open(&result).unwrap()
}

fn check(stored: &mut Stored) -> Result<()> {
    validate(stored, &Validation { samples: 80, seed: 1, threshold: 0.99, no_plot: true }, 2)
}

/// The ways in which a column's cells can be wrong. `fraction` is by how much a number is.
fn faults(column: &Column, fraction: f64) -> Vec<Fault> {
    let each = |change: Box<dyn Fn(f64) -> f64>| -> Fault {
        Box::new(move |cells| cells.iter_mut().for_each(|cell| *cell = change(*cell)))
    };
    match &column.kind {
        ColumnKind::Float(_) => {
            vec![
                each(Box::new(move |cell| cell + fraction * cell.abs().max(1.0))),
                each(Box::new(|_| f64::NAN)),
            ]
        }
        ColumnKind::Flags(_) => vec![each(Box::new(|cell| flags_cell(flags_of(cell) ^ 1)))],
        ColumnKind::Category(_) => vec![each(Box::new(|cell| f64::from(cell == 0.0)))],
        _ if column.inner.is_some() => {
            vec![Box::new(|bins| bins.rotate_right(bins.len() / 3)), each(Box::new(|_| 0.0))]
        }
        _ => vec![each(Box::new(|cell| 2.0 * cell.max(0.0) + 1.0))],
    }
}

fn assert_every_column_is_judged(words: &str, model: &str, fraction: f64, is_spared: impl Fn(&str) -> bool) {
    let folder = tempfile::tempdir().unwrap();
    let mut stored = compute(folder.path(), words, model);
    check(&mut stored).unwrap();
    let sound = stored.tiles.read(0).unwrap();
    let mut passed = Vec::new();
    for column in sound.columns.iter().filter(|column| {
        !(matches!(&*column.name, "precision" | "method" | "doubt") || is_spared(&column.name))
    }) {
        for (kind, fault) in faults(column, fraction).iter().enumerate() {
            let (mut spoilt, (_, offset)): (Table, _) = (sound.clone(), sound.find(&column.name).unwrap());
            spoilt
                .cells
                .chunks_mut(sound.width())
                .for_each(|row| fault(&mut row[offset..][..column.cells()]));
            stored.tiles.write(0, &spoilt).unwrap();
            if check(&mut stored).is_ok() {
                passed.push(format!("{} {kind}", column.name));
            }
        }
    }
    assert!(passed.is_empty(), "{words}: {passed:?}");
}

#[test]
fn a_map_of_cycles() {
    assert_every_column_is_judged("map algae-fish --set p=0.6 --sweep q=0.5:2:4", "", 0.05, |_| false);
    assert_every_column_is_judged("map MODEL --sweep I=1.52:1.62:3", FORCED_NEURON, 0.05, |_| false);
}

#[test]
fn a_map_of_strongly_damped_cycles_and_of_equilibria() {
    assert_every_column_is_judged("map MODEL --sweep mu=2:3:3", VAN_DER_POL, 0.05, |_| false);
    assert_every_column_is_judged("map MODEL --sweep mu=-1:-0.5:3", VAN_DER_POL, 0.05, |name| {
        name == "period"
    });
}

#[test]
fn a_map_of_chaos() {
    let is_spared = |name: &str| name == "period" || name.starts_with(['y', 'z']);
    assert_every_column_is_judged(
        "map MODEL --sweep c=5.65:5.75:24 --transient 16 --record 128",
        ROSSLER,
        0.5,
        is_spared,
    );
}

#[test]
fn an_existence_map() {
    assert_every_column_is_judged("existence MODEL --sweep T=1:2:4", KICKED_OSCILLATOR, 0.05, |_| false);
}

#[test]
fn an_ensemble() {
    assert_every_column_is_judged(
        "ensemble MODEL --sweep T=1.1:2.1:4 --until 10",
        KICKED_OSCILLATOR,
        0.02,
        |_| false,
    );
}

#[test]
fn an_ensemble_of_sensitive_points() {
    assert_every_column_is_judged("ensemble lorenz --sweep x=1:2:40 --until 40", "", 2.0, |_| false);
}

#[test]
fn a_diagram() {
    assert_every_column_is_judged(
        "bifurcation MODEL --sweep r=3.1:3.4:3 --record 200",
        LOGISTIC,
        0.05,
        |_| false,
    );
}

#[test]
fn a_coarse_step_is_not_taken_for_sensitivity() {
    let folder = tempfile::tempdir().unwrap();
    let mut stored =
        compute(folder.path(), "ensemble MODEL --sweep mu=1:2:40 --until 200 --dt 0.4", VAN_DER_POL);
    assert!(check(&mut stored).unwrap_err().to_string().contains("below the threshold"));
}

/// The naive classifier's checks of a result's rows, each taken as the verdict on the point that is so many further on.
fn naive_checks(words: &str, model: &str, shift: usize) -> Vec<Check> {
    let folder = tempfile::tempdir().unwrap();
    let stored = compute(folder.path(), words, model);
    let (job, rows) = (&stored.manifest.job, stored.tiles.read(0).unwrap());
    let places: Vec<_> =
        (0..job.grid.count()).map(|k| job.grid.row((k + shift) % job.grid.count())).collect();
    let agreeing =
        |_| Comparison { finding: Finding::Agrees, differences: vec![], quantities: vec![], labels: vec![] };
    let mut comparisons: Vec<_> = places.iter().map(agreeing).collect();
    let checks = check_verdicts(job, &rows, &places, &mut comparisons, &Milestones::default()).unwrap();
    for (comparison, check) in comparisons.iter().zip(&checks) {
        assert_eq!(comparison.finding == Finding::Differs, *check == Check::Contradicted);
    }
    checks
}

#[test]
fn the_naive_classifier_confirms_true_verdicts_and_contradicts_others() {
    let circle_map = "parameters.w = 0\ninitial.x = 0.1\nequations.x = 0\npulse = [{ every = 1, set.x = 'mod(x + w + 0.05*sin(2*pi*x), 1)' }]";
    // The multiplier is −0.997, so the alternation dies out slowly.
    assert_ne!(naive_checks("map MODEL --sweep r=2.997,3.1", LOGISTIC, 0)[0], Check::Contradicted);
    // Orders 1, 2, 4 and 3, chaos and divergence; a locked cycle and a torus; cycles and chaos in a flow.
    for (words, model, count) in [
        ("map MODEL --sweep r=2.5,3.2,3.5,3.835,3.9,4.5", LOGISTIC, 6),
        ("map MODEL --sweep w=0.02,0.381966", circle_map, 2),
        ("map MODEL --sweep c=2.5,3.5,5.7", ROSSLER, 3),
    ] {
        assert_eq!(naive_checks(words, model, 0), vec![Check::Confirmed; count], "{words}");
        let shifted = naive_checks(words, model, 1);
        let is_refuted = |check: &&Check| matches!(check, Check::Contradicted | Check::TransientChaos);
        assert_eq!(shifted.iter().filter(is_refuted).count(), count, "{words}: {shifted:?}");
    }
}
