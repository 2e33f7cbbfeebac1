//! Answers that a few cells cannot express.

use std::collections::BTreeSet;
use std::f64::consts::LN_2;
use std::fs;

use pulsemap::{Command, Precision, Scenario, Study};

use crate::support::{
    Sandbox, assert_near, number, on_each_device, parse_csv, project_file, transcritical_q,
};

fn logistic() -> Sandbox {
    Sandbox::with(fs::read(project_file("tests/cases/models/logistic.toml")).unwrap())
}

fn figure_6_begins_at_the_closed_form(device: &str) {
    let rows = Sandbox::new().rows(&format!(
        "existence algae-fish --sweep p=0.01:0.99:12 --sweep q=-0.99:0.2:64 --device {device}"
    ));
    for row in &rows {
        let exists = number(row, "q") > transcritical_q(number(row, "p"));
        assert_eq!(
            (number(row, "orbits"), &*row["semitrivial"]),
            if exists { (1.0, "unstable") } else { (0.0, "stable") },
            "{row:?}"
        );
    }
}

fn a_diagram_samples_the_attractor(device: &str) {
    let rows =
        logistic().rows(&format!("bifurcation m.toml --sweep r=2.5,3.2,3.9 --record 50 --device {device}"));
    let levels = |r: &str| {
        rows.iter()
            .filter(|row| row["r"] == r)
            .map(|row| (number(row, "x_after") * 1e4).round() as i64)
            .collect::<BTreeSet<_>>()
    };
    assert_eq!((rows.len(), levels("2.5"), levels("3.2")), (150, [6000].into(), [5130, 7995].into()));
    assert!(levels("3.9").len() > 40);
    for row in &rows {
        let before = number(row, "x_before");
        assert_near(number(row, "x_after"), number(row, "r") * before * (1.0 - before), 1e-6);
        assert_near(number(row, "interval"), 1.0, 1e-6);
    }
}

fn a_diagram_can_sample_maxima_smooth_or_cut_by_a_pulse(device: &str) {
    let smooth = Sandbox::with(
        "parameters.a = 1\ninitial = { x = 0.5, y = 0 }\nequations = { x = \"x*(a - x^2 - y^2) - y\", y = \"y*(a - x^2 - y^2) + x\" }",
    );
    let rows =
        smooth.rows(&format!("bifurcation m.toml --sweep a=1,4 --maxima y --record 3 --device {device}"));
    assert_eq!(rows.len(), 6);
    rows.iter().for_each(|row| assert_near(number(row, "y_before"), number(row, "a").sqrt(), 1e-4));
    let sawtooth = Sandbox::with(
        "initial.x = 1\nequations.x = \"x\"\npulse = [{ when = \"x >= 2\", set = { x = \"1\" } }]",
    );
    let rows = sawtooth.rows(&format!("bifurcation m.toml --maxima x --record 3 --device {device}"));
    assert_eq!(rows.len(), 3);
    rows.iter()
        .for_each(|row| assert_near(number(row, "x_before") + number(row, "interval"), 2.0 + LN_2, 1e-5));
}

/// The first thousand samples of `x` differ by one ulp, and rare later ones lie far outside that range.
fn a_nearly_flat_diagram_counts_every_sample(device: &str) {
    let model = Scenario::parse(
        "parameters = { r = 3.9, ulp = 0 }\ninitial = { x = 0, y = 0.3 }\nequations = { x = 1, y = 0 }\n\
         pulse = [{ every = 1, set = { y = 'r*y*(1 - y)', x = '1 - ulp*(y < 0.5) + 0.5*(abs(y - 0.6) < 0.0003)' } }]",
    )
    .unwrap();
    for (precision, ulp) in [(Precision::F32, 6e-8), (Precision::F64, 1.2e-16)] {
        let study = Study::new(&model, Command::Bifurcation).set("ulp", ulp).sweep("r", 3.89..=3.9, 256);
        let diagram = study.record(2000).precision(precision).device(device.parse().unwrap()).run().unwrap();
        let densities = diagram.numbers("x_density").unwrap();
        let totals: Vec<f64> =
            densities.chunks(densities.len() / 256).map(|bins| bins.iter().sum()).collect();
        assert_eq!(totals, [2000.0; 256]);
        assert!(diagram.numbers("x_high").unwrap().iter().filter(|&&high| high >= 1.49).count() > 100);
    }
}

on_each_device!(
    a_nearly_flat_diagram_counts_every_sample,
    figure_6_begins_at_the_closed_form,
    a_diagram_samples_the_attractor,
    a_diagram_can_sample_maxima_smooth_or_cut_by_a_pulse
);

const BISTABLE: &str = "parameters.k = 1\ninitial = { x = 1, y = 0 }\nequations = { x = \"k*x - x^3\", y = \"x - y\" }\npulse = [{ every = 1 }]";

#[test]
fn several_starts_show_coexisting_attractors() {
    let rows = Sandbox::with(BISTABLE)
        .rows("bifurcation m.toml --sweep k=4,9 --start x=1 --start x=-1 --record 1 --device cpu");
    let found: Vec<i64> = rows.iter().map(|row| number(row, "x_after").round() as i64).collect();
    assert_eq!(found, [2, -2, 3, -3]);
}

#[test]
fn basins_tell_attractors_of_the_same_order_apart() {
    let sandbox = Sandbox::with(BISTABLE);
    sandbox.ok("map m.toml --sweep x=-2:2:8 --sweep y=-1:1:4 --device cpu -o r");
    let svg = sandbox.read("r/basins.svg");
    assert_eq!(svg.matches("order 1, mean").count(), 2);
    assert!(svg.contains("= −1<") && svg.contains("= 1<"));
}

#[test]
fn a_large_diagram_keeps_only_densities() {
    let sandbox = logistic();
    sandbox.ok("bifurcation m.toml --sweep r=3:4:128 --record 5000 --device cpu -o r");
    assert!(sandbox.arrays("r").values().map(Vec::len).sum::<usize>() < 200_000);
    sandbox.fails("export r", 2, &["--keep-samples"]);
}

#[test]
fn a_trajectory_has_a_row_on_each_side_of_a_pulse() {
    let sandbox = Sandbox::with(
        "initial.u = 10\nequations.u = \"-u\"\npulse = [{ name = \"dose\", at = [0, 2, 9], set = { u = \"u + 10\" } }]",
    );
    let rows = sandbox.rows("simulate m.toml --until 3");
    let at_pulses: Vec<_> = rows
        .iter()
        .filter(|row| row["pulse"] == "dose")
        .map(|row| (number(row, "t"), row["side"].as_str()))
        .collect();
    assert_eq!(at_pulses, [(0.0, "before"), (0.0, "after"), (2.0, "before"), (2.0, "after")]);
    assert!(rows.len() > 500 && rows.is_sorted_by_key(|row| number(row, "t")));
    for row in rows.iter().skip(1).filter(|row| row["pulse"].is_empty()) {
        let t = number(row, "t");
        assert_near(
            number(row, "u"),
            20.0 * (-t).exp() + if t > 2.0 { 10.0 * (2.0 - t).exp() } else { 0.0 },
            1e-9,
        );
    }
    assert_eq!((number(&rows[rows.len() - 1], "t"), &*rows[rows.len() - 1]["status"]), (3.0, "done"));
}

#[test]
fn a_trajectory_ends_at_its_last_pulse_or_says_why_not() {
    let sandbox = Sandbox::new();
    let rows = sandbox.rows("simulate algae-fish --pulses 3");
    assert_eq!(rows.iter().filter(|row| row["side"] == "after").count(), 3);
    assert_eq!(rows[rows.len() - 1]["side"], "after");
    let run = sandbox.ok("simulate algae-fish --set h=5 --pulses 3 -o quiet --csv -");
    assert!(run.err.contains("ended as `no-pulse`") && run.out.trim_end().ends_with("no-pulse,0,,,"));
}

#[test]
fn a_study_can_switch_pulses_off_or_replace_them() {
    let sandbox = Sandbox::new();
    let pulse_times = |study: &str| -> Vec<f64> {
        sandbox
            .rows(&format!("run {study} --until 20"))
            .iter()
            .filter(|row| row["side"] == "after")
            .map(|row| number(row, "t"))
            .collect()
    };
    assert!(pulse_times("algae-fish figure-1").is_empty());
    let replaced = pulse_times("lotka-volterra figure-7b");
    assert_eq!(replaced.len(), 3);
    replaced.iter().zip([6.0, 12.0, 18.0]).for_each(|(&found, expected)| assert_near(found, expected, 1e-9));
}

#[test]
fn a_spectrum_has_a_signals_frequencies_and_their_power() {
    let sandbox = Sandbox::with(
        "initial.x = 5\nequations.x = \"3*2*pi*0.37*cos(2*pi*0.37*t) + 2*pi*1.5*cos(2*pi*1.5*t)\"",
    );
    let rows = sandbox.rows("spectrum m.toml --until 400 --samples 4096");
    let lines: Vec<(f64, f64)> =
        rows.iter().map(|row| (number(row, "frequency"), number(row, "x"))).collect();
    for (frequency, amplitude) in [(0.37, 3.0), (1.5, 1.0)] {
        let near = || lines.iter().filter(|line| (line.0 - frequency).abs() < 0.2);
        assert_near(near().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0, frequency, 0.5 * lines[1].0);
        assert_near(near().map(|line| line.1 * lines[1].0).sum(), amplitude * amplitude / 2.0, 1e-3);
    }
}

#[test]
fn curves_match_the_closed_form_and_cross_the_plane() {
    let sandbox = Sandbox::new();
    sandbox.ok("run algae-fish figure-6 --sweep p=0.01:0.99:8 --sweep q=-0.99:3:8 --device cpu -o r");
    let rows = parse_csv(&sandbox.ok("export r --table curves").out);
    for kind in ["transcritical", "flip"] {
        let curve: Vec<_> = rows.iter().filter(|row| row["kind"] == kind).collect();
        assert!(curve.len() > 50 && sandbox.read("r/existence.svg").contains(kind));
        assert_eq!([number(curve[0], "p"), number(curve[curve.len() - 1], "p")], [0.01, 0.99]);
    }
    for row in rows.iter().filter(|row| row["kind"] == "transcritical") {
        assert_near(number(row, "q"), transcritical_q(number(row, "p")), 1e-8);
    }
}

#[test]
fn a_closed_fold_curve_is_followed_all_the_way_round() {
    let sandbox = Sandbox::with(
        "parameters = { a = 0, b = 0 }\ninitial.x = 1.2\nequations.x = \"0\"\n\
         pulse = [{ every = 1, set = { x = \"x + 0.25*(1 - a^2 - b^2) - (x - 1)^2\" } }]",
    );
    let rows = sandbox.rows("boundary m.toml --sweep a=-1.3:1.4:9 --sweep b=-1.2:1.5:9");
    assert!(rows.iter().all(|row| row["kind"] == "fold" && row["curve"] == "0"));
    rows.iter().for_each(|row| assert_near(number(row, "a").hypot(number(row, "b")), 1.0, 1e-7));
    assert!(rows.len() > 100 && rows[0]["a"] == rows[rows.len() - 1]["a"]);
}

#[test]
fn an_orbit_comes_with_its_return_map() {
    let sandbox = logistic();
    sandbox.ok("orbit m.toml --set r=3.6 -o r");
    for row in parse_csv(&sandbox.ok("export r --table return_map").out) {
        let now = number(&row, "now");
        assert_near(number(&row, "next"), 3.6 * now * (1.0 - now), 1e-9);
    }
    assert!(sandbox.read("r/return-map.svg").contains("unstable fixed point"));
    sandbox.fails("orbit m.toml --set r=2.5 --order 2", 1, &["no orbit of order 2"]);
}

#[test]
fn a_sweep_and_a_table_of_points_are_crossed_in_either_order() {
    let sandbox = Sandbox::with(
        "parameters = { a = 1, k = 1 }\ninitial.x = 'a'\nequations.x = '-k*x'\n[study.end]\nrun = 'ensemble'\nuntil = 1",
    );
    sandbox.write("p.csv", "k\n1\n2\n");
    for (folder, flags) in [("r", "--sweep a=1,2,π --points p.csv"), ("s", "--points p.csv --sweep a=1,2,π")]
    {
        assert_eq!(
            sandbox.rows(&format!("run m.toml end {flags} --set x=π --device cpu -o {folder}")).len(),
            6
        );
    }
}
