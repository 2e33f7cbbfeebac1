//! What users see of outputs and functions, beside the numbers in tests/cases/outputs.toml.

use crate::support::{Sandbox, assert_near, number};

const DECAY: &str = "parameters = { k = 1 }\ninitial = { x = 1 }\nequations = { x = \"-k*x\" }\n\
                     pulse = [{ every = 1, set = { x = \"x + 1\" } }]\n";

#[test]
fn an_output_moves_no_column_of_the_states_and_is_drawn() {
    let (plain, sandbox) = (Sandbox::with(DECAY), Sandbox::with(format!("{DECAY}outputs.effect = \"x^2\"")));
    for (words, figure) in [
        ("simulate", "series"),
        ("spectrum --record 16 --samples 1024", "spectrum"),
        ("orbit", "series"),
        ("ensemble --until 2.5", "ensemble"),
        ("map", "cost"),
        ("bifurcation --record 4", "bifurcation"),
    ] {
        let words = format!("{words} m.toml --sweep k=1,2 --overwrite -o r --csv -");
        let [before, after] = [&plain, &sandbox].map(|sandbox| sandbox.ok(&words).out);
        let [before, after] = [&before, &after].map(|table| table.lines().next().unwrap());
        let kept = before.trim_end_matches(",method");
        assert!(after.strip_prefix(kept).is_some_and(|rest| rest.starts_with(",effect")), "{after}");
        assert!(sandbox.read(&format!("r/{figure}.svg")).contains("effect"), "{words}");
    }
    sandbox.ok("validate r");
}

#[test]
fn an_output_has_its_own_spectrum() {
    let sandbox = Sandbox::with(format!("{DECAY}outputs.status = \"3*x\""));
    let rows = sandbox.rows("spectrum m.toml --record 16 --samples 1024");
    let power = |column| rows.iter().map(|row| number(row, column)).sum::<f64>();
    assert_near(power("status") / power("x"), 9.0, 1e-9);
}

#[test]
fn faults_in_functions_are_named() {
    let doubling: String = (1..40).map(|k| format!("f{k}(a) = \"f{0}(f{0}(a))\"\n", k - 1)).collect();
    for (rate, functions, part) in [
        ("f(x)", "f(a) = \"g(a)\"\ng(a) = \"f(a)\"", "f → g → f"),
        ("f(x, 1)", "f(a) = \"a\"", "write `f(a)`"),
        ("f", "f(a) = \"a\"", "it is a function"),
        ("x", "f(a) = \"a + b\"", "unknown name `b`"),
        ("x", "f(a, a) = \"a\"", "two arguments"),
        ("x", "sin(a) = \"a\"", "built-in"),
        ("x", "f = \"1\"", "with its arguments"),
        ("f39(x)", &format!("f0(a) = \"a\"\n{doubling}"), "more than 200000"),
    ] {
        let text = format!("initial.x = 1\nequations.x = \"{rate}\"\n[functions]\n{functions}");
        Sandbox::with(text).fails("check m.toml", 2, &[part, "m.toml:"]);
    }
    let text = "parameters.p = \"f(1)\"\ninitial.x = 1\nequations.x = \"p\"\n[functions]\nf(a) = \"a*x\"";
    Sandbox::with(text).fails("check m.toml", 2, &["may use only parameters"]);
}

#[test]
fn an_outputs_raw_diagram_is_its_density() {
    let sandbox = Sandbox::with(format!("{DECAY}outputs.effect = \"x^2\""));
    sandbox.ok("bifurcation m.toml --sweep k=1:2:8 --record 4 --device cpu --no-plot -o r");
    let run = sandbox.ok("plot r --raw --column effect");
    assert!((run.out + &run.err).contains("effect runs from"));
}
