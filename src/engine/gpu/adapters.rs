//! Lists the adapters that wgpu offers on this host, and the graphics cards that are installed in it.

use std::path::Path;

use wgpu::{Backend, Backends, DeviceType, Features};

use super::visible;

#[derive(Clone)]
pub struct Adapter {
    /// The N of `--device gpu:N`.
    pub index: usize,
    pub info: wgpu::AdapterInfo,
    has_f64: bool,
    /// Consumed when the device is opened, because DX12 gives no new device while an old adapter is held.
    pub(super) handle: Option<wgpu::Adapter>,
    /// Keeps the driver loaded while a device that has failed is replaced.
    _instance: wgpu::Instance,
}

impl Adapter {
    pub fn is_hardware(&self) -> bool {
        self.info.device_type != DeviceType::Cpu
    }

    pub fn is_discrete(&self) -> bool {
        self.info.device_type == DeviceType::DiscreteGpu
    }

    pub fn has_f64(&self) -> bool {
        self.has_f64
    }

    /// Whether both describe the same card. The index counts only if there is no PCI address, since a reset may reorder the
    /// adapters.
    pub(super) fn is_same_card(&self, other: &Self) -> bool {
        let (own, others) = (&self.info, &other.info);
        (&own.name, own.backend, &own.device_pci_bus_id)
            == (&others.name, others.backend, &others.device_pci_bus_id)
            && (self.index == other.index || !own.device_pci_bus_id.is_empty())
    }

    pub fn name(&self) -> String {
        let kind = if self.is_hardware() { "" } else { ", software" };
        format!("{} ({:?}{kind})", self.info.name, self.info.backend)
    }
}

/// Every adapter that this task may use, the strongest kinds first. GL is left out: it gets divergent loops wrong.
pub fn adapters() -> Vec<Adapter> {
    let backends = Backends::VULKAN | Backends::METAL | Backends::DX12;
    let flags = wgpu::InstanceFlags::empty().with_env();
    let wanted = wgpu::InstanceDescriptor {
        backends,
        flags,
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    };
    let instance = wgpu::Instance::new(wanted);
    let mut found = pollster::block_on(instance.enumerate_adapters(backends));
    found.sort_by_key(|handle| {
        let info = handle.get_info();
        (
            info.device_type == DeviceType::Cpu,
            info.device_type != DeviceType::DiscreteGpu,
            info.backend != Backend::Vulkan,
        )
    });
    let infos: Vec<wgpu::AdapterInfo> = found.iter().map(wgpu::Adapter::get_info).collect();
    let hidden = hidden(&infos, &|variable| std::env::var(variable).ok(), Path::new("/"));
    let shown = found.into_iter().zip(infos).enumerate().filter(|(position, _)| !hidden.contains(position));
    let describe = |(index, (_, (handle, info))): (usize, (usize, (wgpu::Adapter, wgpu::AdapterInfo)))| {
        let has_f64 = info.backend == Backend::Vulkan && handle.features().contains(Features::SHADER_F64);
        Adapter { index, info, has_f64, handle: Some(handle), _instance: instance.clone() }
    };
    shown.enumerate().map(describe).collect()
}

/// The positions in `infos` of the adapters that a cluster scheduler's environment variables exclude. Each back end lists
/// the same cards again, so they are numbered separately for each.
fn hidden(
    infos: &[wgpu::AdapterInfo],
    environment: &dyn Fn(&str) -> Option<String>,
    root: &Path,
) -> Vec<usize> {
    let mut hidden = Vec::new();
    for (variable, vendor) in visible::VARIABLES {
        let Some(list) = environment(variable) else { continue };
        for backend in [Backend::Vulkan, Backend::Metal, Backend::Dx12] {
            let mut cards: Vec<usize> = (0..infos.len())
                .filter(|&k| (infos[k].vendor, infos[k].backend) == (vendor, backend))
                .collect();
            cards.sort_by_key(|&k| &infos[k].device_pci_bus_id);
            let addresses: Vec<&str> = cards.iter().map(|&k| &*infos[k].device_pci_bus_id).collect();
            let listed = visible::listed(&list, &addresses, root);
            hidden.extend((0..cards.len()).filter(|card| !listed.contains(card)).map(|card| cards[card]));
        }
    }
    hidden
}

/// The makers of the graphics cards that Linux shows under `root`, whether or not a driver serves them.
pub fn cards_in_host(root: &Path) -> Vec<&'static str> {
    let maker = |device: std::fs::DirEntry| {
        let read = |name| std::fs::read_to_string(device.path().join(name)).ok();
        read("class").filter(|class| class.starts_with("0x03"))?;
        match read("vendor")?.trim() {
            "0x10de" => Some("NVIDIA"),
            "0x1002" => Some("AMD"),
            "0x8086" => Some("Intel"),
            _ => None,
        }
    };
    let devices = std::fs::read_dir(root.join("sys/bus/pci/devices")).into_iter().flatten().flatten();
    let mut makers: Vec<&str> = devices.filter_map(maker).collect();
    makers.extend(root.join("dev/nvidiactl").exists().then_some("NVIDIA"));
    makers.sort_unstable();
    makers.dedup();
    makers
}

/// Environment variables that drivers should see, unless the user has set them.
pub fn driver_environment() -> Vec<(&'static str, &'static str)> {
    // Mesa's device-selection layer looks for a display, and complains when there is none.
    let mut wanted = vec![("NODEVICE_SELECT", "1")];
    // Lavapipe stops at 256 bits by itself, and is nearly twice as fast with 512.
    #[cfg(target_arch = "x86_64")]
    if std::arch::is_x86_feature_detected!("avx512bw") {
        wanted.push(("LP_NATIVE_VECTOR_WIDTH", "512"));
    }
    wanted.retain(|(name, _)| std::env::var_os(name).is_none());
    wanted
}

#[cfg(test)]
#[test]
fn a_schedulers_list_counts_one_vendors_cards_by_their_addresses() {
    let card = |vendor, address: &str| wgpu::AdapterInfo {
        vendor,
        device_pci_bus_id: address.into(),
        ..wgpu::AdapterInfo::new(DeviceType::DiscreteGpu, Backend::Vulkan)
    };
    let infos = [card(0x10de, "0000:65:00.0"), card(0x1002, "0000:03:00.0"), card(0x10de, "0000:17:00.0")];
    let with = |name: &str, list: &str| {
        hidden(&infos, &|variable| (variable == name).then(|| list.into()), Path::new("/none"))
    };
    assert_eq!(with("CUDA_VISIBLE_DEVICES", "1"), [2]);
    assert_eq!(with("CUDA_VISIBLE_DEVICES", ""), [2, 0]);
    assert_eq!(with("ROCR_VISIBLE_DEVICES", "1"), [1]);
    assert!(with("HOME", "").is_empty());
}
