//! Every bundled study and the manual's examples run, and figures say what they show.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::framing::Picture;
use crate::support::{PLANE, Sandbox, project_file};

/// Cuts each range to six values.
fn coarse(scenario: &str) -> String {
    let cut = |piece: &str| match piece.split(':').collect::<Vec<_>>()[..] {
        [from, to, count] if count.parse::<usize>().is_ok() => format!("{from}:{to}:6"),
        _ => piece.into(),
    };
    scenario.split('"').map(cut).collect::<Vec<_>>().join("\"")
}

#[test]
fn every_bundled_study_draws_a_figure() {
    for file in fs::read_dir(project_file("scenarios")).unwrap() {
        let name = file.unwrap().path().file_stem().unwrap().to_string_lossy().into_owned();
        let text = Sandbox::new().ok(&format!("scenarios {name}")).out;
        let sandbox = Sandbox::with(coarse(&text));
        sandbox.ok("run m.toml --device cpu --samples 2048");
        let has_figure = |study: &fs::DirEntry| {
            fs::read_dir(study.path()).unwrap().any(|file| file.unwrap().path().extension().unwrap() == "png")
        };
        let drawn = fs::read_dir(sandbox.path("out/m")).unwrap().flatten().filter(has_figure).count();
        assert_eq!(drawn, text.matches("[study.").count(), "{name}");
    }
}

#[test]
fn the_tutorial_runs_as_written() {
    let tutorial = fs::read_to_string(project_file("docs/tutorial.md")).unwrap();
    let blocks =
        |language: &'static str| tutorial.split("```").filter_map(move |block| block.strip_prefix(language));
    let sandbox = Sandbox::new();
    sandbox.write("pests.toml", coarse(&blocks("toml").collect::<String>()));
    let commands: Vec<&str> =
        blocks("sh").flat_map(str::lines).filter_map(|line| line.strip_prefix("pulsemap ")).collect();
    assert!(commands.len() >= 5);
    let (last, others) = commands.split_last().unwrap();
    others.iter().for_each(|command| drop(sandbox.ok(command)));
    let mut viewer = sandbox.command(&format!("{last} --no-open")).stdout(Stdio::piped()).spawn().unwrap();
    let address = BufReader::new(viewer.stdout.take().unwrap()).lines().next();
    viewer.kill().and_then(|()| viewer.wait()).unwrap();
    assert!(address.unwrap().unwrap().starts_with("http://127.0.0.1:"));
}

#[test]
fn the_recipes_run_as_written_and_earn_no_warning_about_the_model() {
    let recipes = fs::read_to_string(project_file("docs/recipes.md")).unwrap();
    let blocks =
        |language: &'static str| recipes.split("```").filter_map(move |block| block.strip_prefix(language));
    assert_eq!(blocks("toml").count(), 6);
    for (model, command) in blocks("toml").zip(blocks("sh")) {
        let sandbox = Sandbox::new();
        sandbox.write("model.toml", model);
        let report = sandbox.ok(&command.replace("pulsemap ", "").replace(":32", ":5")).err;
        assert!(!report.contains("beyond the threshold") && !report.contains("`cascade`"), "{report}");
    }
}

#[test]
fn the_legend_lists_what_is_present_and_the_image_has_it_in_its_place() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("existence {PLANE} --set tau=0 --device cpu -o r"));
    let svg = sandbox.read("r/existence.svg");
    assert!(
        [">stable semitrivial orbit<", ">stable orbit<", ">unstable orbit<", "τ = 0"]
            .iter()
            .all(|text| svg.contains(text))
    );
    assert!(!svg.contains("no orbit"));

    let picture = Picture::read(&sandbox, "r/existence.png");
    let at = |x, y| picture.at(x, y);
    // Low q at the bottom left, then the stable band, then the unstable orbits.
    assert_eq!(
        [at(250, 1120), at(250, 800), at(1050, 200)],
        [[0xe6, 0x9f, 0], [0, 0x72, 0xb2], [0xa2, 0xd6, 0xf3]]
    );
}

#[test]
fn any_shape_of_grid_can_be_drawn() {
    let sandbox = Sandbox::new();
    sandbox.write("points.csv", "p,q\n0.2,1\n0.5,-0.9\n");
    for grid in [
        "--sweep q=3:-0.9:9",
        "--sweep q=2,1,7 --sweep p=0.01:0.9:4:log",
        "--sweep p=0.5 --sweep q=0:1:3 --sweep h=0.2:0.3:3 --sweep tau=0,0.01 --sweep K=2,3",
        "--points points.csv",
        "--points points.csv --sweep tau=0,0.01",
        "--sweep h=5,6 --sweep q=0,1",
    ] {
        for command in ["map", "ensemble --pulses 2", "bifurcation --record 9"] {
            let report =
                sandbox.ok(&format!("{command} algae-fish {grid} --device cpu -o r --overwrite")).err;
            assert!(report.contains(".png"), "{command} {grid}");
        }
    }
}
