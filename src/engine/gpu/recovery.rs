//! Helpers for surviving a device failure: catching wgpu's panics, waiting out a reset, and dropping a hung device.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};
use std::thread;
use std::time::Duration;

/// The pauses between attempts to reopen a device double from the first to the longest. They total about a minute, since a
/// reset takes seconds.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
const PAUSES: u32 = 20;

thread_local! {
    static IS_ON_DEVICE: Cell<bool> = const { Cell::new(false) };
}

/// Runs a call into wgpu, and converts a panic to an error without printing it. wgpu may panic when a device is lost.
pub fn on_device<T>(call: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_ON_DEVICE.get() {
                usual(info);
            }
        }));
    });
    let was_on_device = IS_ON_DEVICE.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_ON_DEVICE.set(was_on_device);
    outcome.unwrap_or_else(|payload| {
        let text =
            payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        let words: Vec<&str> = text.unwrap_or_default().split_whitespace().collect();
        Err(format!("the device was lost, or refused the work ({})", words.join(" ")))
    })
}

/// Retries `attempt` with exponential back-off, pausing before each try. Returns the last error if none succeeds.
pub fn with_back_off<T>(mut attempt: impl FnMut() -> Result<T, String>) -> Result<T, String> {
    let mut outcome = Err(String::new());
    for pause in 0..PAUSES {
        thread::sleep((FIRST_PAUSE * (1 << pause)).min(LONGEST_PAUSE));
        outcome = attempt();
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

/// Drops a shared value on a background thread, once all other holders have released it. Dropping a hung device may block
/// for ever.
pub fn drop_aside<T: Send + Sync + 'static>(shared: Arc<T>) {
    thread::spawn(move || {
        while Arc::strong_count(&shared) > 1 {
            thread::sleep(FIRST_PAUSE / 10);
        }
        on_device(|| {
            drop(shared);
            Ok(())
        })
    });
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    struct Hung(Arc<Barrier>);

    impl Drop for Hung {
        fn drop(&mut self) {
            self.0.wait();
        }
    }

    #[test]
    fn what_hangs_as_it_is_dropped_holds_up_no_other_holder() {
        let barrier = Arc::new(Barrier::new(2));
        let hung = Arc::new(Hung(barrier.clone()));
        drop_aside(hung.clone());
        drop(hung);
        barrier.wait();
    }

    #[test]
    fn a_reset_of_a_second_is_waited_out() {
        let (begun, mut attempts) = (std::time::Instant::now(), 0);
        let reopened = with_back_off(|| {
            attempts += 1;
            if begun.elapsed() > Duration::from_secs(1) { Ok(()) } else { Err("resetting".into()) }
        });
        assert!(reopened.is_ok() && attempts < 8);
    }

    #[test]
    fn a_panic_on_the_device_is_a_failure_with_its_text() {
        assert!(
            on_device::<()>(|| panic!("Parent device\n  is gone"))
                .unwrap_err()
                .contains("Parent device is gone")
        );
    }
}
