//! The cases in tests/cases, on every engine.

use std::collections::HashMap;
use std::fs;

use serde::Deserialize;

use crate::support::{Row, Sandbox, on_each_device, parse_csv, project_file};

/// A software driver takes seconds to compile each model's kernels. So the shaders take a share of a large group,
/// and with the worst arithmetic, which is slower still, one case in so many.
const MAX_GPU_CASES: usize = 14;
const INEXACT_STRIDE: usize = 32;

#[derive(Deserialize)]
struct Cases {
    case: Vec<Case>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    group: String,
    why: String,
    args: String,
    /// The scenario's text, if `args` names none.
    model: Option<String>,
    devices: Option<Vec<String>>,
    rows: Option<Vec<Expected>>,
    either: Option<Vec<Vec<Expected>>>,
    /// Each of these is among the rows.
    includes: Option<Vec<Expected>>,
    /// Lists only the points whose answer is beyond doubt. An empty cell is not checked.
    table: Option<String>,
    #[serde(default)]
    tolerance: HashMap<String, f64>,
    agree: Option<f64>,
}

type Expected = HashMap<String, Cell>;

#[derive(Debug, Deserialize)]
#[serde(untagged)]
enum Cell {
    Text(String),
    Exactly(f64),
    Near { near: f64, within: f64 },
}

fn row_faults(found: &Row, expected: &Expected) -> Vec<String> {
    let holds = |text: &String, cell: &Cell| match *cell {
        Cell::Text(ref wanted) => text == wanted,
        Cell::Exactly(wanted) => text.parse() == Ok(wanted),
        Cell::Near { near, within } => text.parse().is_ok_and(|value: f64| (value - near).abs() <= within),
    };
    let wrong =
        expected.iter().filter(|(column, cell)| !found.get(*column).is_some_and(|text| holds(text, cell)));
    wrong.map(|(column, cell)| format!("{column} is {:?}, not {cell:?}", found.get(column))).collect()
}

fn rows_faults(found: &[Row], expected: &[Expected]) -> Vec<String> {
    if found.len() != expected.len() {
        return vec![format!("{} rows, not {}: {found:?}", found.len(), expected.len())];
    }
    found.iter().zip(expected).flat_map(|(found, expected)| row_faults(found, expected)).collect()
}

fn table_faults(found: &[Row], case: &Case, file: &str) -> Vec<String> {
    let axes: Vec<&str> =
        case.args.split("--sweep ").skip(1).filter_map(|sweep| sweep.split('=').next()).collect();
    let place = |row: &Row| -> Vec<i64> {
        axes.iter().map(|&axis| (row[axis].parse::<f64>().unwrap() * 1e5 + 0.0123).round() as i64).collect()
    };
    let by_place: HashMap<_, &Row> = found.iter().map(|row| (place(row), row)).collect();
    let table = parse_csv(&fs::read_to_string(project_file("tests/cases").join(file)).unwrap());
    let cell = |(column, text): (&String, &String)| match case.tolerance.get(column) {
        Some(share) => text
            .parse()
            .map(|near: f64| (column.clone(), Cell::Near { near, within: share * near.abs() }))
            .unwrap(),
        None => (column.clone(), Cell::Text(text.clone())),
    };
    let expected = |row: &Row| {
        row.iter()
            .filter(|(column, text)| !text.is_empty() && !axes.contains(&column.as_str()))
            .map(cell)
            .collect()
    };
    let faults = table.iter().map(|row| row_faults(by_place[&place(row)], &expected(row)).join("; "));
    let faults: Vec<String> = faults.filter(|fault| !fault.is_empty()).collect();
    if (table.len() - faults.len()) as f64 >= case.agree.unwrap() * table.len() as f64 {
        Vec::new()
    } else {
        faults
    }
}

fn faults(case: &Case, device: &str, sandbox: Sandbox) -> Vec<String> {
    let mut words: Vec<&str> = case.args.split(' ').collect();
    if let Some(model) = &case.model {
        sandbox.write("m.toml", model);
        words.insert(1, "m.toml");
    } else if let Ok(model) = fs::read(project_file(&format!("tests/cases/models/{}.toml", words[1]))) {
        sandbox.write("m.toml", model);
        words[1] = "m.toml";
    }
    let run = sandbox.run(&format!("{} --device {device} --no-plot --csv -", words.join(" ")));
    let found = parse_csv(&run.out);
    match (&case.rows, &case.either, &case.table) {
        _ if run.status != 0 => vec![run.err],
        _ if case.includes.is_some() => {
            let is_missing =
                |expected: &&Expected| !found.iter().any(|row| row_faults(row, expected).is_empty());
            case.includes
                .iter()
                .flatten()
                .filter(is_missing)
                .map(|expected| format!("no row is {expected:?}"))
                .collect()
        }
        (Some(rows), ..) => rows_faults(&found, rows),
        (_, Some(choices), _) => {
            choices.iter().map(|rows| rows_faults(&found, rows)).min_by_key(Vec::len).unwrap()
        }
        (.., table) => table_faults(&found, case, table.as_ref().unwrap()),
    }
}

fn cases(file: &str, group: &str, device: &str) -> Vec<Case> {
    let Cases { case: mut cases } =
        toml::from_str(&fs::read_to_string(project_file(&format!("tests/cases/{file}.toml"))).unwrap())
            .unwrap();
    cases.retain(|case| {
        case.group == group
            && case.devices.as_ref().is_none_or(|devices| devices.iter().any(|listed| listed == device))
    });
    cases
}

/// Whether a case is run when only one in `stride` is. `PULSEMAP_CASE_SHARE` picks which, by any whole number.
fn is_in_share(position: usize, stride: usize) -> bool {
    let share = std::env::var("PULSEMAP_CASE_SHARE").map_or(0, |text| text.parse().expect("a whole number"));
    std::env::var_os("PULSEMAP_ALL_CASES").is_some() || position % stride == share % stride
}

fn assert_hold<'c>(cases: impl Iterator<Item = &'c Case>, device: &str, sandbox: impl Fn() -> Sandbox) {
    let outcomes: Vec<_> = cases.map(|case| (case, faults(case, device, sandbox()))).collect();
    assert!(!outcomes.is_empty());
    let failed = outcomes.iter().filter(|(_, faults)| !faults.is_empty());
    let reports: Vec<String> = failed
        .map(|(case, faults)| format!("{}\n  {}\n  {}", case.why, case.args, faults.join("\n  ")))
        .collect();
    assert!(reports.is_empty(), "\n{}", reports.join("\n"));
}

fn check(file: &str, group: &str, device: &str) {
    let cases = cases(file, group, device);
    let stride = if device == "gpu" { cases.len().div_ceil(MAX_GPU_CASES) } else { 1 };
    let is_run = |&(k, case): &(usize, &Case)| case.model.is_none() || is_in_share(k, stride);
    assert_hold(cases.iter().enumerate().filter(is_run).map(|(_, case)| case), device, Sandbox::new);
}

#[test]
#[ignore = "needs an adapter with f64; scripts/test runs it"]
fn answers_hold_with_the_worst_arithmetic() {
    let cases: Vec<Case> = GROUPS.iter().flat_map(|[file, group]| cases(file, group, "gpu")).collect();
    let share = cases.iter().enumerate().filter(|&(k, _)| is_in_share(k, INEXACT_STRIDE));
    assert_hold(share.map(|(_, case)| case), "gpu", || {
        Sandbox::new().with_variable("PULSEMAP_SHADERS", "inexact")
    });
}

macro_rules! groups {
    ($($test:ident = $file:literal $group:literal),*) => {
        const GROUPS: &[[&str; 2]] = &[$([$file, $group]),*];
        $(
            fn $test(device: &str) {
                check($file, $group, device);
            }
            on_each_device!($test);
        )*
    };
}

groups! {
    published_maps = "published" "maps",
    published_pulses = "published" "pulses",
    published_precision = "published" "precision",
    awkward_maps = "awkward" "maps",
    awkward_pulses = "awkward" "pulses",
    awkward_precision = "awkward" "precision",
    switches_of_papers = "switches" "papers",
    switches_in_time = "switches" "time",
    switches_in_states = "switches" "states",
    sliding = "switches" "sliding",
    narrow_terms = "switches" "narrow",
    triggers = "switches" "triggers",
    verdicts = "verdicts" "verdicts",
    stiff_points = "stiff" "stiff",
    outputs = "outputs" "outputs"
}

#[test]
fn published_orbits() {
    check("published", "orbits", "reference");
}

#[test]
fn awkward_orbits() {
    check("awkward", "orbits", "reference");
}

#[test]
fn switched_orbits() {
    check("switches", "orbits", "reference");
}

#[test]
fn stiff_trajectories() {
    check("stiff", "orbits", "reference");
}

#[test]
fn outputs_along_trajectories() {
    check("outputs", "orbits", "reference");
}

#[test]
fn bifurcations_of_textbook_models() {
    check("verdicts", "orbits", "reference");
}
