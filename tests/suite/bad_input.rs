//! Bad input gets status 2 and a message; large and odd input works.

use std::fmt::Write;

use crate::support::{Sandbox, assert_near, number, on_each_device, parse_csv};

const DECAY: &str = "[parameters]\nrate = 1\n[initial]\nx = 1\n[equations]\nx = \"-rate*x\"\n";

#[test]
fn flags_are_refused_with_their_cause() {
    let sandbox = Sandbox::with(DECAY);
    let refusals: &[(&str, &[&str])] = &[
        ("--set rat=2", &["`rat` is neither", "did you mean `rate`?"]),
        ("--set rate", &["NAME=VALUE"]),
        ("--set rate=1/0", &["finite"]),
        ("--set rate=2*rate", &["circle"]),
        ("--sweep rate=0:1:0", &["whole number from 1"]),
        ("--sweep rate=0:1:0.1", &["N counts the values"]),
        ("--sweep rate=1:1:5", &["FROM and TO to differ"]),
        ("--sweep rate=0:inf:5", &["`inf` is not a finite number"]),
        ("--sweep rate=nan,1", &["`nan` is not a finite number"]),
        ("--sweep rate=", &["no values"]),
        ("--sweep rate=0:1:5:log", &["cannot reach or cross zero"]),
        ("--sweep rate=1,2 --sweep rate=3,4", &["swept twice"]),
        ("--sweep rate=1,2 --set rate=3", &["both set and swept"]),
        ("--sweep rate=0:1:1e6 --sweep x=0:1:1e6", &["limit"]),
        ("--points absent.csv", &["cannot read absent.csv"]),
        ("--device tpu", &["auto, gpu"]),
        ("--rtol 0", &["between"]),
        ("--threads 0", &["--threads"]),
        ("--shard 2/2", &["counts from 0"]),
        ("--section kick", &["no pulse `kick`"]),
        ("--states y", &["`y` is none"]),
    ];
    for (flags, parts) in refusals {
        sandbox.fails(&format!("ensemble m.toml --until 1 {flags}"), 2, parts);
    }
    sandbox.fails("ensemble m.toml", 2, &["--until T, --pulses N"]);
    sandbox.fails("ensemble m.toml --pulses 3", 2, &["counts pulses"]);
    sandbox.fails("ensemble m.toml --until 1 --maxima x", 2, &["goes with", "bifurcation"]);
    sandbox.fails("map algae-fsh", 2, &["did you mean `algae-fish`?"]);
    sandbox.fails("run algae-fish figure-66", 2, &["did you mean `figure-6`?"]);
    sandbox.fails("boundary algae-fish", 2, &["one --sweep"]);
    sandbox.fails("plot nowhere", 2, &["no result"]);
    assert!(!sandbox.path("out").exists(), "a refused command leaves nothing behind");
}

#[test]
fn a_fault_in_a_study_is_shown_in_the_file() {
    for (study, line, part) in [
        ("run = \"ensembel\"", 8, "did you mean `ensemble`?"),
        ("run = \"ensemble\"\nuntill = 1", 9, "did you mean `until`?"),
        ("run = \"ensemble\"\nuntil = -1", 9, "between"),
        ("run = \"ensemble\"\nuntil = 1\nsweep = { rat = \"0:1:3\" }", 10, "did you mean `rate`?"),
        ("run = \"ensemble\"", 7, "when to stop"),
    ] {
        let sandbox = Sandbox::with(format!("{DECAY}[study.a]\n{study}\n"));
        for command in ["check", "run"] {
            sandbox.fails(&format!("{command} m.toml"), 2, &[&format!("m.toml:{line}:"), part]);
        }
    }
}

#[test]
fn a_start_beyond_the_threshold_earns_a_warning() {
    assert!(
        Sandbox::new()
            .ok("ensemble algae-fish --set A=0.5 --until 1 --no-plot")
            .err
            .contains("beyond the threshold")
    );
}

#[test]
fn names_that_collide_with_columns_get_an_underscore() {
    let sandbox = Sandbox::with(
        "parameters = { order = 1, period = 2, period_ = 3 }\ninitial = { status = 1 }\n\
         equations = { status = \"order\" }\npulse = [{ every = \"period\", set = { status = \"period_\" } }]",
    );
    let row = &sandbox.rows("map m.toml --sweep order=5 --sweep period=7 --sweep period_=9 --device cpu")[0];
    let found = ["order_", "period__", "period_", "order", "period"].map(|column| number(row, column));
    assert_eq!(found, [5.0, 7.0, 9.0, 1.0, 7.0]);
    let row = &sandbox.rows("ensemble m.toml --sweep status=4 --until 1 --device cpu")[0];
    assert_eq!((&*row["status"], number(row, "status_initial")), ("done", 4.0));
    assert_near(number(row, "status_"), 5.0, 1e-6);
}

#[test]
fn a_users_words_stay_text() {
    let sandbox = Sandbox::with(
        "title = \"</svg><script>&\\u0007 */ fn\"\ninitial = { x = 0 }\nequations = { x = \"1\" }\nlabels = { x = \"a<b\" }\n\
         pulse = [{ name = \"=1+1,\\\"\", every = 1, set = { x = \"0\" } }]\n\
         [study.\"../../up\"]\nrun = \"simulate\"\nuntil = 1.5\n",
    );
    sandbox.ok("run m.toml");
    let svg = sandbox.read("out/m/_._.._up/series.svg");
    assert!(
        svg.contains("&lt;/svg&gt;&lt;script&gt;&amp;") && svg.contains("a&lt;b") && !svg.contains("<script")
    );
    let rows = parse_csv(&sandbox.ok("export out/m/_._.._up").out);
    assert!(rows.iter().any(|row| row["pulse"] == "'=1+1,\""));
    let kernel = sandbox.ok("check m.toml --emit wgsl").out;
    assert!(!kernel.contains("script") && !kernel.contains("1+1"));
}

/// A model at the documented limits of states and pulses: a ring of decays, each topped up in its turn.
fn the_largest_models_run(device: &str) {
    let mut text = String::from("[parameters]\n");
    (0..1000).for_each(|i| writeln!(text, "k{i} = {i}").unwrap());
    for (table, value) in [("initial", "1"), ("equations", "\"-k1*x#\"")] {
        writeln!(text, "[{table}]").unwrap();
        (0..64).for_each(|i| writeln!(text, "x{i} = {}", value.replace('#', &i.to_string())).unwrap());
    }
    (0..64).for_each(|i| {
        writeln!(text, "[[pulse]]\nat = [1]\nset = {{ x{i} = \"x{i} + k{}\" }}", i * 15).unwrap()
    });
    text += &"# padding\n".repeat(450_000);
    let row = &Sandbox::with(text).rows(&format!("ensemble m.toml --until 2 --device {device}"))[0];
    assert_near(number(row, "x63"), (-2f64).exp() + 945.0 / 1f64.exp(), 1e-2);
}

fn deep_expressions_compile_in_proportion(device: &str) {
    let mut text =
        String::from("initial = { x = 0.5, y = 0 }\npulse = [{ every = 1 }]\n[definitions]\nd0 = \"x\"\n");
    (1..=60).for_each(|i| writeln!(text, "d{i} = \"0.5*d{0} + 0.5*abs(d{0})\"", i - 1).unwrap());
    writeln!(text, "[equations]\nx = \"1 - d60\"\ny = \"{}x{} - y\"", "1*(0 + ".repeat(250), ")".repeat(250))
        .unwrap();
    let row = &Sandbox::with(text).rows(&format!("map m.toml --device {device}"))[0];
    assert_eq!(row["regime"], "periodic");
    assert_near(number(row, "y_mean"), 1.0, 1e-4);
}

on_each_device!(the_largest_models_run, deep_expressions_compile_in_proportion);

#[test]
fn models_past_the_limits_are_refused() {
    let states: String = (0..65).map(|i| format!("x{i} = 0\n")).collect();
    let one = |rate: String| format!("initial.x = 0\nequations.x = \"{rate}\"");
    for (text, part) in [
        (format!("[initial]\n{states}[equations]\n{states}"), "at most 64 states"),
        (one("(".repeat(100_000)), "nested more than 256"),
        (one("-".repeat(100_000) + "x"), "nested more than 256"),
        (one("x+".repeat(200_000) + "x"), "more than 200000"),
        (format!("a = {}", "[".repeat(100_000)), "m.toml:1:"),
        (one("1".into()) + &"\n[[pulse]]\nevery = 1".repeat(257), "at most 256 pulses"),
        (" ".repeat(17 << 20), "limit of 16 MB"),
    ] {
        Sandbox::with(text).fails("check m.toml", 2, &[part]);
    }
}
