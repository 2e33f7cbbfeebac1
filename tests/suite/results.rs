//! Stored results: their format, their independence of how they were computed, and their validation.

use std::fs;

use crate::support::{PLANE, Sandbox, assert_near, number, parse_csv, project_file};

#[test]
fn results_of_every_format_version_open_whole() {
    let sandbox = Sandbox::new();
    for version in fs::read_dir(project_file("tests/stored")).unwrap() {
        for result in fs::read_dir(version.unwrap().path()).unwrap().map(|entry| entry.unwrap().path()) {
            let run = |words: &str| sandbox.command(words).arg(&result).output().unwrap();
            let export = run("export");
            assert_eq!(String::from_utf8_lossy(&export.stderr), "", "{result:?}");
            assert_eq!(export.stdout, fs::read(result.join("expected.csv")).unwrap(), "{result:?}");
            assert!(run("status").stdout.ends_with(b"\ncomplete\n"));
            assert!(run("plot -o figures").status.success());
        }
    }
}

#[test]
fn an_older_result_learns_new_words_when_it_is_resumed() {
    let (sandbox, stored) = (Sandbox::new(), project_file("tests/stored/v1/map"));
    assert!(sandbox.command("merge r --no-plot").arg(&stored).status().unwrap().success());
    fs::remove_file(sandbox.path("r/data.zarr/regime/c.0.0")).unwrap();
    assert!(!sandbox.read("r/data.zarr/regime/zarr.json").contains("chatter"));
    sandbox.ok("resume r --no-plot");
    assert!(sandbox.read("r/data.zarr/regime/zarr.json").contains("stiff chatter"));
    assert!(sandbox.command("merge both r --no-plot").arg(&stored).status().unwrap().success());
}

#[test]
fn a_users_name_gives_way_to_the_column_method() {
    let sandbox = Sandbox::with("parameters.method = 1\ninitial.x = 1\nequations.x = '-method*x'");
    let rows = sandbox.rows("ensemble m.toml --sweep method=1,2 --until 1 --device cpu");
    assert_eq!((&*rows[1]["method"], number(&rows[1], "method_")), ("explicit", 2.0));

    sandbox.write("m.toml", "initial.method = 1\nequations.method = '-method'");
    let rows = sandbox.rows("ensemble m.toml --until 1 --device cpu -o state");
    assert_eq!(rows[0]["method"], "explicit");
    assert_near(number(&rows[0], "method_"), (-1f64).exp(), 1e-5);
}

/// In this result it is the column `method` that gave way.
#[test]
fn an_older_result_keeps_its_names_when_it_is_resumed() {
    let (sandbox, stored) = (Sandbox::new(), project_file("tests/stored/v1/swept-method"));
    assert!(sandbox.command("merge r --no-plot").arg(&stored).status().unwrap().success());
    fs::remove_file(sandbox.path("r/data.zarr/x/c.0")).unwrap();
    let rows = parse_csv(&sandbox.ok("resume r --no-plot --csv -").out);
    assert_eq!((&*rows[1]["method_"], number(&rows[1], "method")), ("explicit", 2.0));
    assert_near(number(&rows[1], "x"), (-2f64).exp(), 1e-5);
}

#[test]
fn a_result_can_be_redone_from_itself() {
    let sandbox = Sandbox::with("parameters.k = 1\ninitial.x = 1\nequations.x = \"-k*x\"");
    sandbox.write("points.csv", "k;x\n0,5;2\n1,5;3\n");
    sandbox.ok("ensemble m.toml --points points.csv --until 2 --device cpu -o r");
    for input in ["m.toml", "points.csv"] {
        fs::remove_file(sandbox.path(input)).unwrap();
    }
    let rows = parse_csv(&sandbox.ok("resume r -o again --csv -").out);
    assert_near(number(&rows[1], "x"), 3.0 * (-3f64).exp(), 1e-6);
    assert!(sandbox.arrays("again") == sandbox.arrays("r"));
}

fn results_depend_on_no_tile_thread_or_neighbour(device: &str) {
    let sandbox = Sandbox::new();
    let whole = sandbox.rows(&format!("map {PLANE} --device {device} --threads 1"));
    assert!(whole.iter().any(|row| row["regime"] == "chaotic"));
    assert!(whole == sandbox.rows(&format!("map {PLANE} --device {device} --threads 3 --tile 77")));
    let corner = sandbox.rows(&format!("map algae-fish --sweep p=0.9 --sweep q=4 --device {device}"));
    assert_eq!(whole.last(), corner.first());
    let forced =
        format!("map buck-converter --sweep E=20:40:12 --sweep R=5:25:12 --precision f32 --device {device}");
    assert!(
        sandbox.rows(&format!("{forced} --threads 1"))
            == sandbox.rows(&format!("{forced} --threads 3 --tile 17"))
    );
}

#[test]
fn cpu_results_depend_on_no_tile_thread_or_neighbour() {
    results_depend_on_no_tile_thread_or_neighbour("cpu");
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn gpu_results_depend_on_no_tile_thread_or_neighbour() {
    results_depend_on_no_tile_thread_or_neighbour("gpu");
}

#[test]
fn the_first_of_any_number_of_sweeps_varies_slowest() {
    let sandbox = Sandbox::with(
        "parameters = { a = 0, b = 0, c = \"10*b\" }\ninitial.x = \"a\"\ninitial.y = 0\nequations = { x = \"c\", y = \"a*b\" }",
    );
    let rows = sandbox.rows(
        "ensemble m.toml --until 1 --sweep a=1:3:3 --sweep b=1:100:3:log --sweep y=7,5 --tile 4 --device cpu",
    );
    assert_eq!(rows.len(), 18);
    for (point, row) in rows.iter().enumerate() {
        let (a, b, y) =
            ([1.0, 2.0, 3.0][point / 6], [1.0, 10.0, 100.0][point / 2 % 3], [7.0, 5.0][point % 2]);
        assert_eq!(["a", "b", "y_initial"].map(|column| number(row, column)), [a, b, y]);
        assert_near(number(row, "x"), a + 10.0 * b, 1e-3);
        assert_near(number(row, "y"), y + a * b, 1e-3);
    }
}

#[test]
fn half_floats_are_used_only_where_the_range_allows() {
    let sandbox = Sandbox::with(
        "parameters.k = 1\ninitial = { modest = 1, huge = 1e9 }\nequations = { modest = \"k\", huge = \"k\" }",
    );
    let rows = sandbox.rows("ensemble m.toml --until 1 --sweep k=1:2:5 --store f16 --device cpu");
    assert!(
        sandbox.read("r/data.zarr/modest/zarr.json").contains("float16")
            && sandbox.read("r/data.zarr/huge/zarr.json").contains("float32")
    );
    assert_near(number(&rows[4], "modest"), 3.0, 2e-3);
    assert_near(number(&rows[4], "huge"), 1e9, 1e3);
}

#[test]
fn a_value_that_outgrows_its_format_is_flagged() {
    let sandbox = Sandbox::with("parameters.k = 1\ninitial.x = 1\nequations.x = \"if(k == 77777, 1e6, 0)\"");
    let rows = sandbox.rows("ensemble m.toml --until 1 --sweep k=0:99999:100000 --store f16 --device cpu");
    let flagged: Vec<&str> =
        rows.iter().filter(|row| row["doubt"] == "storage").map(|row| row["k"].as_str()).collect();
    assert_eq!(flagged, ["77777"]);
}

#[test]
fn validation_passes_a_sound_map_and_fails_a_coarse_one() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("map {PLANE} --device cpu -o sound --no-plot"));
    let report = sandbox.ok("validate sound --samples 100").out;
    assert!(
        ["50 of 50", "confidence interval 92.86%", "on borders", "period"]
            .iter()
            .all(|part| report.contains(part)),
        "{report}"
    );
    assert!(sandbox.path("sound/validation.png").exists());

    sandbox.ok(&format!("existence {PLANE} --device cpu -o coarse --no-plot --dt 8 --precision f32"));
    let run = sandbox.run("validate coarse --samples 100");
    assert!(
        run.status == 1 && run.err.contains("below the threshold") && run.out.contains("points that differ"),
        "{}",
        run.out
    );
}

#[test]
fn validation_compares_chaos_by_its_statistics() {
    let sandbox = Sandbox::new();
    sandbox.ok("ensemble lorenz --sweep x=1:2:40 --until 60 --device cpu -o r --no-plot");
    assert!(sandbox.ok("validate r --no-plot").out.contains("40 points are too sensitive"));
}

#[test]
fn the_summary_counts_outcomes_and_redone_points_and_gives_remedies() {
    let sandbox = Sandbox::with("initial.x = 1\nequations.x = \"x^2\"");
    let summary = sandbox.ok("ensemble m.toml --sweep x=-2,-1,-0.5,1 --until 2 --device cpu -o r").err;
    for part in [
        "on cpu",
        "points/s",
        "75.00%  done",
        "25.00%  diverged (1): a state became",
        "1 of 4 points were redone in f64 on the CPU; x from 1 to 1",
        "ensemble.png",
    ] {
        assert!(summary.contains(part), "no `{part}` in\n{summary}");
    }
    assert_eq!(sandbox.ok("ensemble m.toml --set x=-1 --until 2 --device cpu -o quiet --quiet").err, "");
}

#[test]
fn bench_reports_rates_and_errors() {
    let sandbox = Sandbox::new();
    let rows = parse_csv(&sandbox.ok("bench --only adaptive --largest 512 --csv -").out);
    for (device, allowed) in [("reference", 1e-4), ("cpu", 1e-3)] {
        let row = rows.iter().find(|row| row["device"] == device).unwrap();
        assert!(
            number(row, "points_per_second") > 0.0 && (1e-16..allowed).contains(&number(row, "error")),
            "{row:?}"
        );
    }
    assert!(sandbox.path("out/bench/bench.png").exists());
}
