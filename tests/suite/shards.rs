use std::process::Stdio;

use crate::support::{PLANE, Sandbox};

fn job(flags: &str) -> String {
    format!("existence {PLANE} --tile 40 --device cpu --no-plot {flags}")
}

#[test]
fn shards_in_one_folder_at_once_equal_a_single_run() {
    let sandbox = Sandbox::new();
    sandbox.ok(&job("-o whole"));
    let start = |index| {
        sandbox.command(&job(&format!("-o shared --shard {index}/5"))).stderr(Stdio::null()).spawn().unwrap()
    };
    for mut shard in (0..5).map(start).collect::<Vec<_>>() {
        assert!(shard.wait().unwrap().success());
    }
    assert!(sandbox.arrays("shared") == sandbox.arrays("whole"));
    assert!(sandbox.ok("status shared").out.ends_with("\ncomplete\n"));
}

#[test]
fn merged_shards_equal_a_single_run() {
    let sandbox = Sandbox::new();
    sandbox.ok(&job("-o whole --store f16"));
    for index in 0..3 {
        let mut shard = sandbox.command(&job(&format!("-o part{index} --shard auto/3 --store f16")));
        let report = shard.env("JOB_COMPLETION_INDEX", index.to_string()).output().unwrap().stderr;
        assert!(String::from_utf8_lossy(&report).contains("computed 160 points"));
    }
    sandbox.fails("merge joined part0 part2", 1, &["4 of 12 tiles are missing: 1, 4, 7, 10"]);
    sandbox.ok("merge joined part1");
    assert!(sandbox.arrays("joined") == sandbox.arrays("whole"));
    assert!(sandbox.path("joined/existence.png").exists());

    sandbox.ok(&job("-o other --store f16 --set tau=0.01"));
    sandbox.fails("merge mixed part0 other", 2, &["different jobs", "tau=0.01"]);
    assert!(!sandbox.path("mixed").exists());
}

#[test]
fn twins_on_one_shard_both_succeed() {
    let (sandbox, words) = (
        Sandbox::new(),
        "ensemble algae-fish --sweep p=0.1:0.9:2000 --pulses 1 --tile 8 --device cpu --no-plot",
    );
    sandbox.ok(&format!("{words} -o whole"));
    let start = |_| {
        sandbox.command(&format!("{words} -o shared --shard 0/1")).stderr(Stdio::piped()).spawn().unwrap()
    };
    for twin in (0..3).map(start).collect::<Vec<_>>() {
        let output = twin.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    assert!(sandbox.arrays("shared") == sandbox.arrays("whole"));
}
