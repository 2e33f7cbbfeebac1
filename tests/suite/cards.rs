//! What a real card asks of the shaders, and how it shares a job with the CPU.

use crate::support::{Row, Sandbox, assert_near, number, project_file};

/// Near the end of a period-doubling cascade, where f64 follows some points for many steps.
const CASCADE: &str = "map algae-fish --set tau=0.009 --set p=0.6";
const CASCADE_SWEEP: &str =
    "--sweep q=4.85,4.852,4.854,4.8549,4.856,4.857,4.858,4.859,4.8593,4.8595,4.8597,4.86";

#[test]
#[ignore = "needs an adapter and Vulkan's validation layers; scripts/test runs it"]
fn every_kind_of_job_passes_the_validation_layers() {
    let sandbox = Sandbox::new()
        .with_variable("PULSEMAP_SHADERS", "card")
        .with_variable("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
    sandbox.write(
        "vk_layer_settings.txt",
        "khronos_validation.enables = VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT,\
         VALIDATION_CHECK_ENABLE_SYNCHRONIZATION_VALIDATION_QUEUE_SUBMIT\n\
         khronos_validation.report_flags = error,warn,info\n\
         khronos_validation.debug_action = VK_DBG_LAYER_ACTION_LOG_MSG\n\
         khronos_validation.log_filename = layer.log\n",
    );
    sandbox.write("stiff.toml", std::fs::read(project_file("tests/cases/models/robertson.toml")).unwrap());
    let jobs = [
        &format!("{CASCADE} {CASCADE_SWEEP}"),
        "existence algae-fish --sweep q=0:1:100",
        "bifurcation izhikevich --sweep d=2:6:4 --record 20",
        "ensemble buck-converter --pulses 3",
        "ensemble stiff.toml --until 1 --method stiff",
    ];
    for job in jobs {
        sandbox.rows(&format!("{job} --device gpu"));
        let log = sandbox.read("layer.log");
        assert!(log.contains("Layer Active") && log.contains("SYNCHRONIZATION_VALIDATION"), "{job}: {log}");
        assert!(!log.contains("Validation Error") && !log.contains("Validation Warning"), "{job}: {log}");
    }
}

#[test]
#[ignore = "needs an adapter with f64; scripts/test runs it"]
fn long_points_move_to_the_cpu_whatever_their_neighbours() {
    let (sandbox, job) = (Sandbox::new(), format!("{CASCADE} {CASCADE_SWEEP}"));
    let (rows, report) = sandbox.rows_and_report(&format!("{job} --device gpu"));
    let redone = rows.iter().filter(|row| row["precision"] == "f64").count() as u64;
    assert!((2..redone).contains(&report["continued"].as_u64().unwrap()), "{report}, of {redone}");

    let (again, other_report) = sandbox.rows_and_report(&format!("{job} --device gpu --tile 3 --threads 1"));
    assert!(again == rows && other_report["continued"] == report["continued"]);
    let some: Vec<&Row> = rows.iter().rev().step_by(2).collect();
    let values: Vec<&str> = some.iter().map(|row| &*row["q"]).collect();
    let fewer = sandbox.rows(&format!("{CASCADE} --sweep q={} --device gpu", values.join(",")));
    assert!(fewer.iter().eq(some));

    let is_cycle = |(row, _): &(&Row, &Row)| row["regime"] == "periodic";
    for (expected, row) in sandbox.rows(&format!("{job} --device cpu")).iter().zip(&rows).filter(is_cycle) {
        assert_eq!(row["order"], expected["order"], "{row:?}");
        assert_near(number(row, "period") / number(expected, "period"), 1.0, 1e-4);
        assert_near(number(row, "F_mean") / number(expected, "F_mean"), 1.0, 1e-4);
    }
}

/// The redo's samples are taken partly on the card, and partly on the CPU.
#[test]
#[ignore = "needs an adapter with f64; scripts/test runs it"]
fn a_point_that_moves_between_two_samples_loses_none() {
    let job = format!("{} {CASCADE_SWEEP} --device gpu", CASCADE.replace("map", "bifurcation"));
    let (rows, report) = Sandbox::new().rows_and_report(&job);
    assert!(report["continued"].as_u64().unwrap() >= 2, "{report}");
    let cycles = rows.chunk_by(|a, b| a["q"] == b["q"]).filter(|samples| samples[0]["regime"] == "periodic");
    let cycles: Vec<&[Row]> = cycles.filter(|samples| samples[0]["precision"] == "f64").collect();
    assert!(cycles.len() >= 2);
    for samples in cycles {
        assert_eq!(samples.len(), 1000);
        for (sample, later) in samples.iter().zip(&samples[number(&samples[0], "order") as usize..]) {
            assert_near(number(later, "interval") / number(sample, "interval"), 1.0, 1e-4);
        }
    }
}

#[test]
#[ignore = "needs an adapter with f64; scripts/test runs it"]
fn a_plane_validates_with_the_worst_arithmetic() {
    let sandbox = Sandbox::new().with_variable("PULSEMAP_SHADERS", "inexact");
    for study in ["figure-6", "figure-6-regimes"] {
        let sweeps = "--sweep p=0.01:0.99:24 --sweep q=-0.99:3:24";
        let run = sandbox.ok(&format!("run algae-fish {study} {sweeps} --device gpu --no-plot -o {study}"));
        assert!(run.err.contains("rounding errors are added"), "{}", run.err);
        sandbox.ok(&format!("validate {study} --samples 400"));
    }
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn an_unknown_form_of_the_shaders_is_refused() {
    let sandbox = Sandbox::new().with_variable("PULSEMAP_SHADERS", "exact");
    sandbox.fails("ensemble algae-fish --pulses 1 --device gpu", 2, &["PULSEMAP_SHADERS", "inexact"]);
}
