//! Nothing computed is lost, and nothing half-written passes for a result.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::support::{PLANE, Sandbox, parse_csv};

const LONG_JOB: &str = "map algae-fish --sweep p=0.1:0.9:96 --sweep q=0:8:96 --tile 192 --no-plot";

/// Starts a job, and returns once it has reported so many tiles.
fn start_and_await_tiles(
    sandbox: &Sandbox,
    words: &str,
    tiles: usize,
) -> (Child, impl Iterator<Item = String> + use<>) {
    let mut child =
        sandbox.command(&format!("{words} --progress json")).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let is_progress = |line: &String| serde_json::from_str::<Value>(line).unwrap()["event"] == "progress";
    assert_eq!(lines.by_ref().filter(is_progress).take(tiles).count(), tiles);
    (child, lines)
}

fn missing_tiles(sandbox: &Sandbox, result: &str) -> usize {
    let status: Value = serde_json::from_str(&sandbox.ok(&format!("status {result} --json")).out).unwrap();
    status["missing"].as_array().unwrap().len()
}

fn survives_kills(job: &str) {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("{job} -o whole --threads 1"));
    for kill in 1..=3 {
        let (mut child, _) = start_and_await_tiles(&sandbox, &format!("{job} -o killed"), 3);
        child.kill().unwrap();
        child.wait().unwrap();
        assert!((1..=48 - 3 * kill).contains(&missing_tiles(&sandbox, "killed")));
    }
    assert!(sandbox.read("killed/data.zarr/zarr.json").contains("\"complete\": false"));
    let left = missing_tiles(&sandbox, "killed");
    assert!(sandbox.ok(&format!("{job} -o killed")).err.contains(&format!("computed {} points", 192 * left)));
    assert!(sandbox.arrays("killed") == sandbox.arrays("whole"));
}

#[test]
fn a_killed_run_resumes_to_the_same_bits() {
    survives_kills(&format!("{LONG_JOB} --device cpu"));
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn a_killed_gpu_run_resumes_to_the_same_bits() {
    survives_kills(&format!("{} --pulses 500 --device gpu", LONG_JOB.replace("map", "ensemble")));
}

#[cfg(unix)]
#[test]
fn a_signal_ends_the_run_and_says_how_to_go_on() {
    for signal in ["TERM", "INT"] {
        let sandbox = Sandbox::new();
        let (mut child, lines) = start_and_await_tiles(&sandbox, &format!("{LONG_JOB} --device cpu -o r"), 1);
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{signal} {}", child.id())])
                .status()
                .unwrap()
                .success()
        );
        assert!(lines.last().unwrap().contains("same command again"));
        assert_eq!(child.wait().unwrap().code(), Some(1));
        assert!(missing_tiles(&sandbox, "r") > 0);
    }
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_is_an_error_and_leaves_finished_tiles_alone() {
    let sandbox = Sandbox::new();
    let job =
        "existence algae-fish --sweep p=0.1:0.9:4 --sweep q=0:3:8192 --tile 8192 --device cpu --no-plot -o r";
    sandbox.ok(&format!("{job} --tiles 0-1"));
    // A limit on the size of files stands in for a full disk: the manifest fits, and a chunk of f64 does not.
    let script = format!("trap '' XFSZ; ulimit -f 100; exec '{}' {job}", env!("CARGO_BIN_EXE_pulsemap"));
    let output = Command::new("sh").args(["-c", &script]).current_dir(sandbox.path("")).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{message}");
    assert!(message.contains("cannot write") && message.contains("Finished tiles are kept"), "{message}");
    assert_eq!(missing_tiles(&sandbox, "r"), 2);
    assert!(sandbox.ok(job).err.contains("computed 16384 points"));
}

#[test]
fn damage_is_noticed_never_shown_and_repaired() {
    let (sandbox, job) = (Sandbox::new(), format!("map {PLANE} --tile 80 --device cpu -o r --no-plot"));
    sandbox.ok(&job);
    let sound = sandbox.arrays("r");
    let mut flipped = fs::read(sandbox.path("r/data.zarr/period/c.1.0")).unwrap();
    flipped[9] ^= 1;
    sandbox.write("r/data.zarr/period/c.1.0", flipped);
    sandbox.write("r/data.zarr/regime/c.2.0", "");
    sandbox.write("r/data.zarr/regime/c.2.0.tmp", "left by a kill");
    sandbox.write("r/data.zarr/q/c.0", "garbled");
    fs::remove_file(sandbox.path("r/data.zarr/doubt/c.5.0")).unwrap();

    let export = sandbox.ok("export r");
    assert!(
        export.err.contains("incomplete: 3 of 6 tiles are missing or damaged (1-2, 5)"),
        "{}",
        export.err
    );
    assert_eq!(parse_csv(&export.out).len(), 240);
    assert!(sandbox.ok("plot r").err.contains("incomplete"));
    assert!(["INCOMPLETE", "not computed"].iter().all(|mark| sandbox.read("r/map.svg").contains(mark)));
    sandbox.fails("validate r", 1, &["incomplete"]);

    assert!(sandbox.ok(&job).err.contains("computed 240 points"));
    assert!(sandbox.arrays("r") == sound);
}

#[test]
fn another_job_is_refused_and_overwriting_spares_the_users_files() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("existence {PLANE} --device cpu -o r"));
    sandbox.write("r/notes.png", "mine");
    sandbox.fails(
        &format!("existence {PLANE} --device cpu -o r --set tau=0.01"),
        2,
        &["different job", "tau=0.01", "--overwrite"],
    );
    sandbox.fails(
        &format!("existence {PLANE} --device reference -o r --rtol 1e-5"),
        2,
        &["--device is cpu there", "--rtol"],
    );
    sandbox.ok("ensemble algae-fish --pulses 1 --device cpu -o r --overwrite");
    assert!(!sandbox.path("r/existence.png").exists() && !sandbox.path("r/data.zarr/orbits").exists());
    assert_eq!(sandbox.read("r/notes.png"), "mine");

    fs::create_dir_all(sandbox.path("theirs/data.zarr")).unwrap();
    sandbox.write("theirs/data.zarr/zarr.json", "{}");
    sandbox.fails(
        "ensemble algae-fish --pulses 1 --device cpu -o theirs --overwrite",
        2,
        &["not written by pulsemap"],
    );
    assert_eq!(sandbox.read("theirs/data.zarr/zarr.json"), "{}");
}
