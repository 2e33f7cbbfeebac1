use std::io::Write;
use std::process::ExitCode;

/// Studies make many small, short-lived allocations.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// SAFETY: this is the C library's declaration of `_exit`, which has no preconditions.
unsafe extern "C" {
    /// Unlike `exit`, it runs no driver's destructors, which crash while a kernel runs.
    safe fn _exit(status: i32) -> !;
}

fn complain(text: &str) {
    writeln!(std::io::stderr(), "{text}").ok();
}

fn main() -> ExitCode {
    for (name, value) in pulsemap::driver_environment() {
        // SAFETY: no other thread exists yet. Drivers take these settings from nowhere else.
        unsafe { std::env::set_var(name, value) };
    }
    // Every file appears whole or not at all, so there is nothing to wind down.
    let only_reads = std::env::args_os().nth(1).is_some_and(|command| command == "view");
    let stop = move || {
        if only_reads {
            _exit(0)
        }
        complain("\nstopped: finished tiles are kept; run the same command again to resume");
        _exit(1)
    };
    ctrlc::set_handler(stop).ok();

    match pulsemap::run(std::env::args_os().skip(1)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            complain(&format!("error: {error}"));
            ExitCode::from(error.exit_status())
        }
    }
}
