//! An adapter in use. It owns the connection to the device, and reopens it if the device is lost.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Once, Weak};
use std::time::Duration;

use super::adapters::{Adapter, adapters};
use super::connection::Connection;
use super::recovery::{drop_aside, on_device, with_back_off};
use super::self_check;
use super::variant::Variant;
use crate::error::{Error, Result, refuse};
use crate::expr::Float;
use crate::threads::lock;

/// The number of consecutive device failures at which the run ends with an error.
pub(super) const TRIES: usize = 3;
const KEPT: &str = "Finished tiles are kept, and the same command goes on from them.";

/// Where warnings go, from any thread.
pub type Warn = Arc<dyn Fn(&str) + Send + Sync>;

/// Something that keeps a device's buffers between runs, and must release them when that device fails.
pub(super) trait Keeper: Send + Sync {
    fn let_go(&self);
}

pub struct Card {
    pub adapter: Adapter,
    pub(super) variant: Variant,
    has_f64: AtomicBool,
    connection: Mutex<Option<Arc<Connection>>>,
    usage: Mutex<Usage>,
    keepers: Mutex<Vec<Weak<dyn Keeper>>>,
    warn: Warn,
    has_warned: Once,
    #[cfg(test)]
    pub(super) faults: Mutex<Vec<super::tests::Fault>>,
    /// The most slots that a test lets one pool have.
    #[cfg(test)]
    pub(super) max_slots: Mutex<Option<usize>>,
}

/// Totals over a card's submissions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// The step attempts made.
    pub attempts: u64,
    /// The step attempts that would have been made if no thread were idle: the most that any thread of a lockstep group
    /// made, times the group's 32 threads, summed over the groups.
    pub offered_attempts: u64,
    /// The critical path: the step attempts of each dispatch's longest thread, summed. No number of cores shortens it.
    pub chain: u64,

    pub bytes_read: u64,
    /// Time that host threads spent waiting for the device.
    pub waiting: Duration,
}

impl std::ops::AddAssign for Usage {
    fn add_assign(&mut self, more: Self) {
        self.attempts += more.attempts;
        self.offered_attempts += more.offered_attempts;
        self.chain += more.chain;

        self.bytes_read += more.bytes_read;
        self.waiting += more.waiting;
    }
}

impl Card {
    pub fn open(adapter: Adapter, warn: Warn) -> Result<Arc<Self>> {
        Self::open_for(Variant::from_environment()?, adapter, warn)
    }

    pub(in crate::engine) fn open_for(
        variant: Variant,
        mut adapter: Adapter,
        warn: Warn,
    ) -> Result<Arc<Self>> {
        if variant == Variant::Inexact {
            if !adapter.has_f64() {
                refuse!("PULSEMAP_SHADERS=inexact needs an adapter with f64, which {} lacks", adapter.name());
            }
            warn("PULSEMAP_SHADERS is `inexact`, so rounding errors are added to the shaders' arithmetic");
        }
        let opened = Connection::open(&mut adapter, variant)
            .map_err(|cause| Error::Run(format!("cannot open {}: {cause}", adapter.name())))?;
        let connection = Mutex::new(Some(Arc::new(opened)));
        Ok(Arc::new(Self {
            has_f64: adapter.has_f64().into(),
            adapter,
            variant,
            connection,
            usage: Mutex::default(),
            keepers: Mutex::default(),
            warn,
            has_warned: Once::new(),
            #[cfg(test)]
            faults: Mutex::default(),
            #[cfg(test)]
            max_slots: Mutex::default(),
        }))
    }

    pub fn has_f64(&self) -> bool {
        self.has_f64.load(Ordering::Relaxed)
    }

    /// Leaves all later jobs' f64 work to the CPU.
    pub fn give_up_f64(&self) {
        self.has_f64.store(false, Ordering::Relaxed);
    }

    /// Runs the self-check in one format, and names the operation that the card computes wrongly, if any.
    pub fn arithmetic_fault(&self, float: Float) -> Result<Option<&'static str>> {
        let mut cause = String::new();
        for _ in 0..TRIES {
            let connection = self.connection()?;
            match on_device(|| self_check::fault(&connection, &self_check::kernel(float))) {
                Ok(fault) => return Ok(fault),
                Err(reported) => cause = reported,
            }
            self.abandon(&connection, &cause);
        }
        Err(self.given_up(&cause))
    }

    pub(super) fn given_up(&self, cause: &str) -> Error {
        let name = self.adapter.name();
        Error::Run(format!("{name} failed {TRIES} times in a row: {cause}\n{KEPT}"))
    }

    pub(super) fn add_keeper(&self, keeper: Weak<dyn Keeper>) {
        let mut keepers = lock(&self.keepers);
        keepers.retain(|known| known.strong_count() > 0);
        keepers.push(keeper);
    }

    /// The totals since the last call.
    pub fn take_usage(&self) -> Usage {
        std::mem::take(&mut lock(&self.usage))
    }

    pub(super) fn add_usage(&self, more: Usage) {
        *lock(&self.usage) += more;
    }

    /// The open connection. If the last one was abandoned, this reopens the device, with retries for about a minute.
    pub(super) fn connection(&self) -> Result<Arc<Connection>> {
        let mut connection = lock(&self.connection);
        if let Some(open) = &*connection {
            return Ok(open.clone());
        }
        let open_anew = || {
            let same = adapters().into_iter().find(|other| other.is_same_card(&self.adapter));
            Connection::open(&mut same.ok_or("it is not listed")?, self.variant)
        };
        match with_back_off(|| on_device(open_anew)) {
            Ok(opened) => Ok(connection.insert(Arc::new(opened)).clone()),
            Err(cause) => Err(Error::Run(format!(
                "{} was lost and has not come back: {cause}\n{KEPT}",
                self.adapter.name()
            ))),
        }
    }

    /// Gives up a connection that failed, unless another thread has replaced it already.
    pub(super) fn abandon(&self, failed: &Arc<Connection>, cause: &str) {
        let name = self.adapter.name();
        self.has_warned.call_once(|| {
            (self.warn)(&format!(
                "{name} failed: {cause}; it is opened again, and the points that it held are begun anew"
            ))
        });
        let Some(failed) = lock(&self.connection).take_if(|connection| Arc::ptr_eq(connection, failed))
        else {
            return;
        };
        drop_aside(failed);
        let keepers: Vec<_> = lock(&self.keepers).iter().filter_map(Weak::upgrade).collect();
        keepers.iter().for_each(|keeper| keeper.let_go());
    }
}
