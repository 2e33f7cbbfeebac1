//! Chooses what a job runs on, and explains a host that offers no GPU.

use std::path::Path;
use std::str::FromStr;

use serde_json::{Value, json};

use super::estimate::{DISCRETE, INTEGRATED, Workload};
use super::report::Reporter;
use crate::engine::Cpu;
use crate::engine::gpu::{Adapter, Card, VISIBILITY_VARIABLES, Warn, adapters, cards_in_host};
use crate::error::{Error, Result, refuse};
use crate::expr::Float;
use crate::job::{Device, Job, Setup};
use crate::schedule::Hardware;

/// What a study runs on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// Whichever of a hardware GPU and the CPU should finish sooner.
    Auto,
    /// All discrete cards, or else the best single adapter, which may be a software one.
    Gpu,
    /// Like `Gpu`, but it is an error if there is only a software adapter.
    Hardware,
    /// The adapter that `pulsemap devices` lists under this number.
    Adapter(usize),
    /// The CPU's vector engine.
    Cpu,
    /// The independent scalar method, in f64.
    Reference,
}

impl FromStr for DeviceChoice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const CHOICES: &str = "the choices are auto, gpu, hardware, gpu:N, cpu and reference";
        Ok(match text {
            "auto" => Self::Auto,
            "gpu" => Self::Gpu,
            "hardware" => Self::Hardware,
            "cpu" => Self::Cpu,
            "reference" => Self::Reference,
            _ => {
                Self::Adapter(text.strip_prefix("gpu:").and_then(|index| index.parse().ok()).ok_or(CHOICES)?)
            }
        })
    }
}

impl DeviceChoice {
    /// The kind of device that the user has named, if any.
    pub(crate) fn named(self) -> Option<Device> {
        match self {
            Self::Auto => None,
            Self::Gpu | Self::Hardware | Self::Adapter(_) => Some(Device::Gpu),
            Self::Cpu => Some(Device::Cpu),
            Self::Reference => Some(Device::Reference),
        }
    }

    /// Opens the chosen cards, or none unless `kind` is the GPU. A card that fails the f32 arithmetic self-check is left
    /// out with a warning, or is an error under [`Self::Hardware`].
    pub(crate) fn open(self, kind: Device, warn: &Warn) -> Result<Hardware> {
        if kind != Device::Gpu {
            return Ok(Hardware::default());
        }
        let mut found = adapters();
        let Some(best) = found.first().cloned() else {
            return Err(Error::Run(format!(
                "there is no adapter to run shaders on\n{}",
                advice(Path::new("/"), false)
            )));
        };
        match self {
            Self::Adapter(index) if index >= found.len() => {
                refuse!("there is no gpu:{index}; `pulsemap devices` lists {}", found.len())
            }
            Self::Adapter(index) => found = vec![found.swap_remove(index)],
            Self::Hardware if !best.is_hardware() => {
                return Err(Error::Run(format!(
                    "the only adapter is {}\n{}",
                    best.name(),
                    advice(Path::new("/"), true)
                )));
            }
            _ if !best.is_hardware() => {
                warn(&format!(
                    "there is no hardware GPU, so the shaders run on {}; `pulsemap devices` says why, and --device hardware would fail instead",
                    best.name()
                ));
                found.truncate(1);
            }
            // One back end only, or Windows would list each card twice.
            _ if best.is_discrete() => {
                found.retain(|other| other.is_discrete() && other.info.backend == best.info.backend)
            }
            _ => found.truncate(1),
        }
        let mut cards = Vec::new();
        for adapter in found {
            let card = Card::open(adapter, warn.clone())?;
            let Some(fault) = card.arithmetic_fault(Float::F32)? else {
                check_f64(&card, warn)?;
                cards.push(card);
                continue;
            };
            let finding =
                format!("{} computes {fault} wrongly, as a driver with fast-math may", card.adapter.name());
            if self == Self::Hardware {
                return Err(Error::Run(finding));
            }
            warn(&format!("{finding}, so it is not used; with no other card, the CPU runs"));
        }
        Ok(Hardware { cards })
    }
}

/// Runs the f64 arithmetic self-check. A card that fails it is used only for f32, with a warning.
fn check_f64(card: &Card, warn: &Warn) -> Result<()> {
    if card.has_f64()
        && let Some(fault) = card.arithmetic_fault(Float::F64)?
    {
        warn(&format!(
            "{} computes {fault} wrongly in f64, so all f64 work runs on the CPU",
            card.adapter.name()
        ));
        card.give_up_f64();
    }
    Ok(())
}

/// Chooses the device for `--device auto`, without opening any. If there is a hardware GPU, it reports the reason.
///
/// `earlier` gives the device of a stored result of the same job, and whether that result is complete.
pub fn choose_device(
    job: &Job,
    setup: &Setup,
    earlier: Option<(Device, bool)>,
    reporter: &Reporter,
    warn: &Warn,
) -> Result<Device> {
    let Some(card) = adapters().into_iter().find(Adapter::is_hardware) else {
        for maker in cards_in_host(Path::new("/")) {
            warn(&format!(
                "this host has an {maker} card that cannot be used, so the CPU runs; `pulsemap devices` says why"
            ));
        }
        return Ok(Device::Cpu);
    };
    let (device, reason) = match earlier {
        Some((device @ Device::Gpu, _) | (device @ Device::Cpu, false)) => {
            (device, "the result was begun on it".into())
        }
        _ => sooner(
            &Workload::of(&Job { device: Device::Cpu, ..job.clone() }, setup)?,
            card.is_discrete(),
            card.has_f64(),
        ),
    };
    let name = if device == Device::Gpu { card.name() } else { format!("the CPU, and not {}", card.name()) };
    reporter.tell(
        json!({ "event": "device", "device": device, "reason": reason }),
        &format!("--device auto takes {name}: {reason}"),
    );
    Ok(device)
}

/// The device that is estimated to finish first, and the reason as text.
fn sooner(workload: &Workload, is_discrete: bool, has_f64: bool) -> (Device, String) {
    if workload.float == Float::F64 && !has_f64 {
        return (Device::Cpu, "the job is in f64, which that adapter lacks".into());
    }
    let (rating, kind) =
        if is_discrete { (DISCRETE, "a discrete card") } else { (INTEGRATED, "an integrated GPU") };
    let (on_card, on_cpu) = (workload.seconds_on_card(rating, has_f64), workload.seconds_on_cpu());
    let reason = format!(
        "by a rough model the job takes {on_card:.1} s on {kind}, start-up included, and {on_cpu:.1} s on eight cores"
    );
    (if on_card < on_cpu { Device::Gpu } else { Device::Cpu }, reason)
}

pub(super) fn device_names(kind: Device, hardware: &Hardware) -> Result<Vec<String>> {
    Ok(match kind {
        Device::Gpu if !hardware.cards.is_empty() => hardware
            .cards
            .iter()
            .map(|card| format!("gpu:{} {}", card.adapter.index, card.adapter.name()))
            .collect(),
        Device::Gpu | Device::Cpu => vec![format!("cpu ({})", Cpu::new()?.instruction_set())],
        Device::Reference => vec!["reference (scalar f64)".into()],
    })
}

pub fn devices_as_json() -> Result<Value> {
    let describe = |adapter: &Adapter| json!({ "index": adapter.index, "name": adapter.name(), "hardware": adapter.is_hardware(), "f64": adapter.has_f64() });
    Ok(
        json!({ "adapters": adapters().iter().map(describe).collect::<Vec<_>>(), "cpu": Cpu::new()?.instruction_set() }),
    )
}

pub fn describe_devices(threads: usize) -> Result<String> {
    let found = adapters();
    let mut lines: Vec<String> = Vec::new();
    for adapter in &found {
        let (info, formats) = (&adapter.info, if adapter.has_f64() { "f32 and f64" } else { "f32" });
        lines.push(format!(
            "gpu:{:<6} {}, {formats}; driver {} {}",
            adapter.index,
            adapter.name(),
            info.driver,
            info.driver_info
        ));
    }
    lines.push(format!("cpu        {}, {threads} threads, f32 and f64", Cpu::new()?.instruction_set()));
    lines.push("reference  scalar f64".into());
    if !found.iter().any(Adapter::is_hardware) {
        lines.push(format!(
            "\nThere is no hardware adapter, so --device auto uses the CPU.\n{}",
            advice(Path::new("/"), !found.is_empty())
        ));
    }
    Ok(lines.join("\n"))
}

/// Suggests how to make a GPU usable on the host whose file system is at `root`.
fn advice(root: &Path, has_software: bool) -> String {
    let makers = cards_in_host(root);
    let in_container = [".dockerenv", "run/.containerenv", "var/run/secrets/kubernetes.io"]
        .iter()
        .any(|mark| root.join(mark).exists());
    let mut lines: Vec<String> = match makers[..] {
        [] => vec!["No graphics card shows in this host. If it should have one:".into()],
        _ => vec![format!(
            "This host has a card from {}, but no Vulkan driver serves it:",
            makers.join(" and ")
        )],
    };
    let mut add = |applies: bool, fix: &str| lines.extend(applies.then(|| format!("  - {fix}")));
    for (variable, _) in VISIBILITY_VARIABLES {
        add(
            std::env::var_os(variable).is_some(),
            &format!("{variable} is set, and hides every card that it does not name"),
        );
    }
    let may_be_nvidia = makers.is_empty() || makers.contains(&"NVIDIA");
    add(
        may_be_nvidia && (in_container || makers.is_empty()),
        "NVIDIA in a container: start it with --gpus all (older Docker needs --runtime=nvidia too) and NVIDIA_DRIVER_CAPABILITIES=compute,utility,graphics, and install libvulkan1, libegl1 and libxext6",
    );
    add(
        may_be_nvidia,
        "NVIDIA on a VM: install libvulkan1 and the libnvidia-gl package of the driver's own version",
    );
    add(may_be_nvidia, "NVIDIA MIG slices mostly have no Vulkan: ask for a whole card");
    add(
        makers != ["NVIDIA"],
        "AMD or Intel: install mesa-vulkan-drivers and libvulkan1, and give this user access to /dev/dri",
    );
    add(
        !has_software,
        "to run the shaders with no card, install mesa-vulkan-drivers and libvulkan1; --device cpu needs nothing",
    );
    for variable in ["VK_ICD_FILENAMES", "VK_DRIVER_FILES"] {
        add(
            std::env::var_os(variable).is_some(),
            &format!("{variable} is set, and hides every driver that it does not name"),
        );
    }
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::{Command, Precision, Settings};
    use crate::scenario::{Axis, Grid, Scenario};

    #[test]
    fn auto_takes_a_card_only_for_a_job_that_repays_it() {
        let scenario = Scenario::bundled("algae-fish").unwrap();
        let choice = |command, points: usize, precision, is_discrete, has_f64| {
            let grid =
                Grid::new(vec![Axis::parse_sweep(&scenario.model, &format!("q=0:3:{points}")).unwrap()])
                    .unwrap();
            let settings = Settings { precision, ..Settings::default() };
            let job = Job {
                command,
                scenario: scenario.source.text.clone(),
                set: Vec::new(),
                grid,
                device: Device::Cpu,
                settings,
            };
            sooner(&Workload::of(&job, &job.setup().unwrap()).unwrap(), is_discrete, has_f64).0
        };
        for is_discrete in [false, true] {
            assert_eq!(choice(Command::Map, 100, Precision::Auto, is_discrete, true), Device::Cpu);
            assert_eq!(choice(Command::Map, 1 << 24, Precision::Auto, is_discrete, false), Device::Gpu);
            assert_eq!(choice(Command::Map, 1 << 24, Precision::F64, is_discrete, false), Device::Cpu);
        }
        assert_eq!(choice(Command::Map, 1 << 18, Precision::Auto, true, true), Device::Gpu);
        assert_eq!(choice(Command::Map, 1 << 18, Precision::Auto, false, true), Device::Cpu);
        // Here a card's wide work and start-up take less than the CPU does, but its longest threads make up for that.
        assert_eq!(choice(Command::Map, 100_000, Precision::Auto, true, true), Device::Cpu);
        assert_eq!(choice(Command::Existence, 1 << 18, Precision::Auto, true, true), Device::Cpu);
    }

    #[test]
    fn advice_names_the_card_and_the_fix_for_its_setting() {
        let root = tempfile::tempdir().unwrap();
        assert!(advice(root.path(), true).contains("No graphics card"));
        let card = root.path().join("sys/bus/pci/devices/0000:00:1e.0");
        std::fs::create_dir_all(&card).unwrap();
        std::fs::write(card.join("class"), "0x030200\n").unwrap();
        std::fs::write(card.join("vendor"), "0x10de\n").unwrap();
        let on_vm = advice(root.path(), true);
        assert!(
            on_vm.contains("card from NVIDIA")
                && on_vm.contains("libnvidia-gl")
                && !on_vm.contains("container"),
            "{on_vm}"
        );
        std::fs::write(root.path().join(".dockerenv"), "").unwrap();
        assert!(advice(root.path(), true).contains("NVIDIA_DRIVER_CAPABILITIES"));
    }
}
