//! The metadata files of a Zarr store.

use std::fs;
use std::path::Path;

use serde_json::{Map, Value, json};

use super::manifest::FORMAT;
use super::sheet::Sheet;
use crate::error::{Result, refuse};
use crate::files::write_atomically;

pub const METADATA: &str = "zarr.json";
/// Rows in a chunk of a coordinate, or of a table that is stored whole.
pub const LONG_CHUNK: usize = 1 << 16;

pub fn read_attributes(store: &Path) -> Result<Value> {
    let text = match fs::read(store.join(METADATA)) {
        Ok(text) => text,
        Err(cause) => refuse!("there is no result in {}: {cause}", store.display()),
    };
    match serde_json::from_slice::<Value>(&text) {
        Ok(mut group) if group["attributes"]["format"] == FORMAT => Ok(group["attributes"].take()),
        Ok(_) => refuse!("{} was not written by pulsemap", store.display()),
        Err(cause) => {
            refuse!("{} is damaged ({cause}); --overwrite starts it afresh", store.join(METADATA).display())
        }
    }
}

fn write_json(path: &Path, value: &Value) -> Result<()> {
    let text = format!("{value:#}\n");
    if fs::read(path).is_ok_and(|present| present == text.as_bytes()) {
        Ok(())
    } else {
        write_atomically(path, |file| file.write_all(text.as_bytes()))
    }
}

pub fn write_array_metadata(folder: &Path, sheet: &Sheet) -> Result<()> {
    sheet.metadata().try_for_each(|(name, metadata)| write_json(&folder.join(name).join(METADATA), &metadata))
}

/// The metadata of a Zarr group. `arrays` is included as consolidated metadata, so that the group opens in one read,
/// and without a warning from xarray.
pub fn group(attributes: Value, arrays: Option<Map<String, Value>>) -> Value {
    let mut group = json!({ "zarr_format": 3, "node_type": "group", "attributes": attributes });
    if let Some(arrays) = arrays {
        group["consolidated_metadata"] =
            json!({ "kind": "inline", "must_understand": false, "metadata": arrays });
    }
    group
}

pub fn write_group(folder: &Path, group: &Value) -> Result<()> {
    write_json(&folder.join(METADATA), group)
}
