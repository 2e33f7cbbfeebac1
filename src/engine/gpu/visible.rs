//! The cards that a cluster scheduler has assigned to this task through environment variables, which Vulkan itself ignores.

use std::fs;
use std::path::Path;

/// Each variable, and the PCI vendor whose cards it picks among.
pub const VARIABLES: [(&str, u32); 2] = [("CUDA_VISIBLE_DEVICES", 0x10de), ("ROCR_VISIBLE_DEVICES", 0x1002)];

/// The indices in `addresses` of the cards that `list` names. `addresses` holds the PCI addresses of one vendor's cards, in
/// the order in which the list numbers them.
///
/// As in CUDA, an entry is an index or the start of a UUID, and the list ends at the first entry that names no card.
pub fn listed(list: &str, addresses: &[&str], root: &Path) -> Vec<usize> {
    let uuids: Vec<String> =
        addresses.iter().map(|address| uuid(address, root).unwrap_or_default()).collect();
    let named = |entry: &str| {
        let entry = entry.trim().to_lowercase();
        let mut matching =
            (0..uuids.len()).filter(|&card| entry.starts_with("gpu-") && uuids[card].starts_with(&entry));
        let by_uuid = matching.next().filter(|_| matching.next().is_none());
        entry.parse().ok().filter(|&index| index < addresses.len()).or(by_uuid)
    };
    list.split(',').map_while(named).collect()
}

/// The UUID of the card at a PCI address, in lower case, as NVIDIA's or AMD's Linux driver reports it.
fn uuid(address: &str, root: &Path) -> Option<String> {
    let read = |folder: &str, file: &str| fs::read_to_string(root.join(folder).join(address).join(file)).ok();
    let of_nvidia = read("proc/driver/nvidia/gpus", "information")
        .and_then(|text| text.lines().find_map(|line| line.strip_prefix("GPU UUID:")).map(String::from));
    let uuid = of_nvidia
        .or_else(|| read("sys/bus/pci/devices", "unique_id").map(|id| format!("GPU-{}", id.trim())))?;
    Some(uuid.trim().to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_names_cards_by_index_or_by_uuid_until_an_entry_names_none() {
        let (root, addresses) =
            (tempfile::tempdir().unwrap(), ["0000:17:00.0", "0000:65:00.0", "0000:ca:00.0"]);
        for (path, text) in [
            (
                "proc/driver/nvidia/gpus/0000:17:00.0/information",
                "Model: \t A100\nGPU UUID: \t GPU-8932f937-d72c\n",
            ),
            ("proc/driver/nvidia/gpus/0000:65:00.0/information", "GPU UUID: \t GPU-89aa0c11-0001\n"),
            ("sys/bus/pci/devices/0000:ca:00.0/unique_id", "4b2c1a9e\n"),
        ] {
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), text).unwrap();
        }
        for (list, cards) in [
            ("1", &[1][..]),
            ("2, 0", &[2, 0]),
            ("0,-1,2", &[0]),
            ("GPU-89aa0c11-0001,GPU-8932", &[1, 0]),
            ("GPU-4B2C1A9E", &[2]),
            ("GPU-89", &[]),
            ("3", &[]),
            ("", &[]),
            ("NoDevFiles", &[]),
            ("MIG-8932f937", &[]),
        ] {
            assert_eq!(listed(list, &addresses, root.path()), cards, "{list}");
        }
    }
}
