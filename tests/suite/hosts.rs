//! What a rented or a foreign host may lack.

use crate::support::Sandbox;

const JOB: &str = "ensemble algae-fish --pulses 1 --no-plot --overwrite -o r";

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn a_software_adapter_earns_a_warning_or_an_error() {
    let sandbox = Sandbox::new();
    let has_hardware = sandbox.ok("devices --json").out.contains("\"hardware\":true");
    let warning = sandbox.ok(&format!("{JOB} --device gpu --quiet")).err;
    assert_eq!(warning.contains("no hardware GPU"), !has_hardware, "{warning}");
    assert_eq!(sandbox.run(&format!("{JOB} --device hardware")).status, i32::from(!has_hardware));
    assert_eq!(sandbox.ok(&format!("{JOB} --device gpu:0 --quiet")).err, "");
}

#[cfg(target_os = "linux")]
#[test]
fn a_volume_that_cannot_rename_is_named_as_the_cause() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "mount.c",
        "#include <errno.h>\nint rename(const char *from, const char *to) { errno = ENOSYS; return -1; }",
    );
    let compiler = std::process::Command::new("cc")
        .args(["-shared", "-fPIC", "mount.c", "-o", "mount.so"])
        .current_dir(sandbox.path(""))
        .status();
    assert!(compiler.unwrap().success());
    let output = sandbox
        .command(&format!("{JOB} --device cpu"))
        .env("LD_PRELOAD", sandbox.path("mount.so"))
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && message.contains("needs a volume that can rename"),
        "{message}"
    );
}
