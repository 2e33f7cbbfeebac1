//! Carries jobs out: chooses a device, stores and resumes tiles, and reports. Also the tasks that
//! work on stored results.

mod bench;
mod device;
mod estimate;
mod execute;
mod finish;
mod folder;
mod merge;
mod report;
mod shard;
mod summary;
mod validate;

pub use bench::{Workload, bench};
pub use device::{DeviceChoice, choose_device, describe_devices, devices_as_json};
pub use execute::{Execution, execute};
pub use finish::{Outputs, Plotting, draw_figures, draw_raw, export_csv};
pub use merge::merge;
pub use report::{Progress, Reporter, say};
pub use shard::Share;
pub use summary::remedy;
pub use validate::{Validation, validate};
