//! What users see of switches, beside the numbers in tests/cases/switches.toml.

use std::f64::consts::PI;

use crate::support::{Sandbox, assert_near, number, on_each_device};

/// From x = 1 the swings end at -0.7 and 0.4, and the block sticks at -0.1.
const FRICTION: &str = "initial = { x = 1, v = 0 }\nequations = { x = \"v\", v = \"-x - 0.15*sign(v)\" }\n";

#[test]
fn a_trajectory_shows_where_it_switches_and_slides() {
    let sandbox = Sandbox::with(FRICTION);
    let rows = sandbox.rows("simulate m.toml --until 12 --samples 24");
    let switchings: Vec<_> = rows.iter().filter(|row| row["switch"] == "sign(v)").collect();
    assert_eq!(switchings.len(), 3);
    for (k, (row, x)) in switchings.into_iter().zip([-0.7, 0.4, -0.1]).enumerate() {
        assert_near(number(row, "t"), PI * (k + 1) as f64, 1e-9);
        assert_near(number(row, "x"), x, 1e-9);
    }
    assert!(rows.iter().all(|row| (row["sliding"] == "sign(v)") == (number(row, "t") > 3.0 * PI - 1e-9)));
    assert_eq!(sandbox.rows("simulate m.toml --until 1 --set x=0.1")[0]["sliding"], "sign(v)");

    sandbox.ok("simulate m.toml --until 12 -o drawn");
    for figure in ["series", "portrait"].map(|name| sandbox.read(&format!("drawn/{name}.svg"))) {
        assert!(figure.contains(">sliding<") && figure.contains(">switching<"));
    }
}

#[test]
fn a_state_keeps_its_column_when_a_newer_one_has_its_name() {
    let sandbox = Sandbox::with("initial = { switch = 2 }\nequations = { switch = \"-(t > 1)\" }");
    let rows = sandbox.rows("simulate m.toml --until 2 --samples 16");
    assert_near(number(&rows[rows.len() - 1], "switch"), 1.0, 1e-9);
    assert!(rows.iter().any(|row| row["switch_"] == "t > 1"));
}

#[test]
fn check_lists_the_switches() {
    let report = Sandbox::new().ok("check buck-converter").out;
    assert!(report.contains("2 switches\n  control < ramp: a jump, located"), "{report}");
    assert!(report.contains("mod(t, T): a jump, at known times"), "{report}");
    assert!(Sandbox::with(FRICTION).ok("check m.toml").out.contains("may slide on it"));
    assert!(Sandbox::new().ok("check algae-fish").out.contains("0 switches"));
}

#[test]
fn messages_lead_to_the_right_model() {
    let model = |rate: &str, pulse: &str| {
        Sandbox::with(format!(
            "parameters = {{ k = 1 }}\ninitial = {{ x = 1 }}\nequations = {{ x = \"{rate}\" }}\npulse = [{pulse}]"
        ))
    };
    model("-x(t - k)", "").fails("check m.toml", 2, &["there are no delays"]);
    model("-x(t)", "").fails("check m.toml", 2, &["write `x`"]);
    model("-k(t - 1)", "").fails("check m.toml", 2, &["write `k*(...)`"]);
    model("-x", "{ every = 1, set = { k = 2 } }").fails("check m.toml", 2, &["`k = 0` under [equations]"]);
    model("-x", "{ every = 1, cascade = true }").fails("check m.toml", 2, &["goes with `when`"]);
}

#[test]
fn an_on_and_off_pair_is_warned_of_only_if_it_starts_the_wrong_way() {
    let sandbox = Sandbox::with(
        "initial = { x = 0, on = 1 }\nequations = { x = \"2*on - x\", on = 0 }\n\
         pulse = [{ when = \"x >= 1.5\", set = { on = 0 } }, { when = \"x <= 1\", set = { on = 1 } }]",
    );
    assert_eq!(sandbox.ok("check m.toml").err, "");
    assert!(sandbox.ok("check m.toml --set on=0").err.contains("beyond the threshold of pulse 2"));
}

#[test]
fn every_study_names_the_key_when_a_threshold_is_jumped_over() {
    let sandbox = Sandbox::with(
        "initial = { v = 0 }\nequations = { v = \"-v\" }\n\
         pulse = [{ every = 1, set = { v = \"v + 2\" } }, { when = \"v >= 1.5\", set = { v = 0 } }]",
    );
    for study in ["map", "existence", "ensemble --pulses 3", "simulate", "orbit", "spectrum --record 8"] {
        let report = sandbox.ok(&format!("{study} m.toml --no-plot --overwrite -o r")).err;
        assert!(
            report.contains("flagged `cascade`") && report.contains("`cascade = true`"),
            "{study}: {report}"
        );
    }
}

/// The response to cos(t) has the amplitude 1/√2 until it reaches the switch.
#[test]
fn a_cycle_that_meets_a_switch_grazes() {
    let sandbox = Sandbox::with(
        "parameters = { h = 1 }\ninitial = { x = 0 }\nequations = { x = \"cos(t) - x - 0.3*(x > h)\" }\npulse = [{ every = \"2*pi\" }]",
    );
    let rows = sandbox.rows("boundary m.toml --sweep h=0.7:0.8:4");
    let last = &rows[rows.len() - 1];
    assert_eq!(last["kind"], "grazing");
    assert_near(number(last, "h"), 0.5f64.sqrt(), 1e-8);
}

/// A triangle wave of height `a` has its maxima where its rate jumps.
fn a_diagram_samples_maxima_at_corners(device: &str) {
    let sandbox = Sandbox::with(
        "parameters = { a = 1 }\ninitial = { x = 0 }\nequations = { x = \"a*sign(sin(pi*t))\" }",
    );
    let rows =
        sandbox.rows(&format!("bifurcation m.toml --sweep a=1,2 --transient 2 --record 5 --device {device}"));
    assert_eq!(rows.len(), 10);
    for row in rows {
        assert_near(number(&row, "x_before"), number(&row, "a"), 1e-4);
    }
}

on_each_device!(a_diagram_samples_maxima_at_corners);
