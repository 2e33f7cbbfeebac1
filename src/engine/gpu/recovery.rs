//! What it takes to get past a device that has failed: no panic, no endless wait, and time for its reset.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};
use std::thread;
use std::time::Duration;

/// A reset takes seconds. The pauses double from the first to the longest, and come to about a minute.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
const PAUSES: u32 = 20;

thread_local! {
    static IS_ON_DEVICE: Cell<bool> = const { Cell::new(false) };
}

/// wgpu may panic, and not only report, when a device is lost. That is told as any other failure is.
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

/// Tries after each pause, and gives the last failure if none succeeds.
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

/// Lets a thread of its own be the last to hold something, since dropping a device that hangs waits for ever.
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
