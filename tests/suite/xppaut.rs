//! XPPAUT files, as the commands take them. The reader's own tests are beside it.

use crate::support::{Sandbox, assert_near, number, on_each_device};

const NEURON: &str =
    "par Drive=2\nv'=drive-v\naux leak=-v\nglobal 1 v-1 {v=0}\nset weak {drive=1.25}\n@ total=3\n";

fn with_ode(text: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("m.ode", text);
    sandbox
}

on_each_device!(a_neuron_fires_with_its_known_period);

fn a_neuron_fires_with_its_known_period(device: &str) {
    let rows = with_ode(NEURON).rows(&format!("map m.ode --sweep DRIVE=1.25,2 --device {device}"));
    assert_near(number(&rows[0], "period"), 5f64.ln(), 1e-4);
    assert_near(number(&rows[1], "period"), 2f64.ln(), 1e-4);
}

#[test]
fn a_global_assigns_to_states_in_turn_and_to_parameters_last() {
    let sandbox = with_ode("par p=1\nx'=0\ny'=0\nz'=0\nglobal 1 t-1 {x=5;y=x+1;p=y;z=p}");
    let row = &sandbox.rows("ensemble m.ode --until 2")[0];
    assert_eq!(["x", "y", "z", "p"].map(|state| number(row, state)), [5.0, 6.0, 1.0, 6.0]);
}

#[test]
fn a_model_may_start_at_zero_over_zero() {
    let sine_integral = 1.605412976802695;
    let row = &with_ode("y'=sin(t)/t").rows("ensemble m.ode --until 2")[0];
    assert_near(number(row, "y"), sine_integral, 1e-6);
}

#[test]
fn the_printed_scenario_gives_the_same_result() {
    let sandbox = with_ode(NEURON);
    sandbox.write("m.toml", sandbox.ok("import m.ode").out);
    let [direct, printed] =
        ["m.ode", "m.toml"].map(|file| sandbox.rows(&format!("simulate {file} --until 2")));
    assert_eq!(direct, printed);
}

#[test]
fn a_result_needs_neither_the_file_nor_its_spelling() {
    let sandbox = with_ode(NEURON);
    sandbox.ok("map m.ode --set drive=3 --sweep V=0,0.5 --no-plot -o r");
    std::fs::remove_file(sandbox.path("m.ode")).unwrap();
    sandbox.ok("validate r");
    sandbox.ok("run r weak --no-plot");
}

#[test]
fn a_refusal_names_the_line_of_the_ode_file() {
    with_ode("x'=-x\nwiener w\n").fails("import m.ode", 2, &["m.ode:2:", "noise"]);
    Sandbox::new().fails("check m.ode", 2, &["cannot read m.ode"]);
}
