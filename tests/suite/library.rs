//! The typed interface.

use std::ops::ControlFlow;

use pulsemap::{Command, Device, Error, Precision, Scenario, Study};

use crate::support::{Sandbox, assert_near, number};

#[test]
fn an_answer_holds_what_the_command_line_writes() {
    let algae = Scenario::load("algae-fish").unwrap();
    let study = Study::new(&algae, Command::Map)
        .set("tau", 0.01)
        .sweep("p", 0.2..=0.8, 3)
        .sweep_values("q", [-0.9, 2.0]);
    let answer = study.precision(Precision::F64).record(64).device(Device::Cpu).threads(1).run().unwrap();
    let rows = Sandbox::new().rows("map algae-fish --set tau=0.01 --sweep p=0.2:0.8:3 --sweep q=-0.9,2 --precision f64 --record 64 --device cpu");
    assert_eq!((answer.shape(), answer.names().count()), (&[3, 2][..], rows[0].len()));
    for (name, (k, row)) in
        answer.names().flat_map(|name| rows.iter().enumerate().map(move |row| (name, row)))
    {
        match answer.numbers(name) {
            Some(numbers) if numbers[k].is_nan() => assert_eq!(row[name], ""),
            Some(numbers) => assert_near(numbers[k], number(row, name), 1e-14),
            None => assert_eq!(answer.words(name).unwrap()[k], row[name]),
        }
    }
}

#[test]
fn a_study_of_single_trajectories_gives_its_rows() {
    let logistic = Scenario::parse(
        "parameters.r = 3\ninitial.x = 0.3\nequations.x = 0\npulse = [{ every = 1, set.x = 'r*x*(1 - x)' }]",
    )
    .unwrap();
    let flips = Study::new(&logistic, Command::Boundary).sweep("r", 2.5..=3.3, 3).run().unwrap();
    assert_eq!(flips.words("kind").unwrap(), ["flip"]);
    assert_near(flips.numbers("r").unwrap()[0], 3.0, 1e-8);
    let listed = Study::new(&logistic, Command::Ensemble)
        .points(["r", "x"], [[2.0, 0.5], [4.0, 0.25]])
        .pulses(1)
        .run()
        .unwrap();
    assert_eq!(listed.numbers("x_initial").unwrap(), [0.5, 0.25]);
    assert_near(listed.numbers("x").unwrap()[1], 0.75, 1e-6);
}

#[test]
fn a_slip_is_refused_as_on_the_command_line() {
    let map = Study::new(&Scenario::load("algae-fish").unwrap(), Command::Map);
    for (study, part) in [
        (map.clone().set("tua", 1.0), "did you mean `tau`?"),
        (map.clone().set("tau", f64::NAN), "NaN"),
        (map.clone().set("p", 0.5).sweep("p", 0.0..=1.0, 3), "both set and swept"),
        (map.clone().sweep_values("p", []), "no values"),
        (map.clone().until(1.0), "means nothing to `map`"),
        (map.clone().rtol(-1.0), "must lie between"),
    ] {
        assert!(matches!(study.run(), Err(Error::Input(message)) if message.contains(part)), "{part}");
    }
}

#[test]
fn a_study_can_be_cancelled_at_its_start_or_on_its_way() {
    let algae = Scenario::load("algae-fish").unwrap();
    for (command, points, least) in
        [(Command::Map, 1 << 20, 0), (Command::Map, 1 << 20, 1), (Command::Simulate, 4096, 1)]
    {
        let study = Study::new(&algae, command).sweep("q", 0.0..=8.0, points).device(Device::Cpu);
        let outcome = study.run_with(|progress| {
            if progress.done < least { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        assert!(matches!(outcome, Err(Error::Cancelled)));
    }
}
