//! Chooses folder names for arrays. macOS and Windows treat `N` and `n` as one name, and Windows
//! reserves some names for devices.

use std::collections::BTreeMap;
use std::path::Path;

#[derive(Clone, Copy)]
pub struct FileSystem {
    pub folds_case: bool,
    pub has_device_names: bool,
}

/// Maps a column's name to the name of its array, where the two differ.
pub type Renamed = BTreeMap<String, String>;

fn folded(name: &str) -> String {
    name.to_uppercase().to_lowercase()
}

pub fn is_device_name(name: &str) -> bool {
    let stem = folded(name.split('.').next().unwrap_or_default());
    let is_port = |kind: &str| {
        stem.strip_prefix(kind).is_some_and(|number| number.len() == 1 && number.parse::<u8>().is_ok())
    };
    matches!(&*stem, "con" | "prn" | "aux" | "nul") || is_port("com") || is_port("lpt")
}

/// Describes what a name collides with, for a message: another of `names` that differs only in case, or else a device.
pub fn collision_of(name: &str, names: &[String]) -> String {
    let collision = names.iter().find(|other| *other != name && folded(other) == folded(name));
    collision.map_or("a device".into(), |collision| format!("`{collision}`"))
}

impl FileSystem {
    pub const STRICTEST: Self = Self { folds_case: true, has_device_names: true };

    /// Probes the file system that holds `path`, which must exist and have lower-case letters in its name.
    pub fn holding(path: &Path) -> Self {
        let in_capitals = path.file_name().unwrap_or_default().to_string_lossy().to_uppercase();
        Self { folds_case: path.with_file_name(in_capitals).exists(), has_device_names: cfg!(windows) }
    }

    /// Renames each name that is reserved on this file system or collides with an earlier one, by appending underscores.
    pub fn renamed(self, names: &[String]) -> Renamed {
        let key = |name: &str| if self.folds_case { folded(name) } else { name.into() };
        let mut taken: Vec<String> = names.iter().map(|name| key(name)).collect();
        let mut renamed = Renamed::new();
        for (position, name) in names.iter().enumerate() {
            let collides =
                names[..position].iter().any(|earlier| earlier != name && key(earlier) == key(name));
            let is_first = !names[..position].contains(name);
            if is_first && (collides || self.has_device_names && is_device_name(name)) {
                let mut free = name.clone();
                while taken.contains(&key(&free)) {
                    free.push('_');
                }
                taken.push(key(&free));
                renamed.insert(name.clone(), free);
            }
        }
        renamed
    }
}

#[cfg(test)]
#[test]
fn names_give_way_only_where_they_must() {
    let names = ["N", "n", "n_", "aux", "COM1", "comb", "N", "Σ", "ς"].map(String::from);
    let renamed: Vec<String> = FileSystem::STRICTEST.renamed(&names).into_values().collect();
    assert_eq!(renamed, ["COM1_", "aux_", "n__", "ς_"]);
    assert!(FileSystem { folds_case: false, has_device_names: false }.renamed(&names).is_empty());
}
