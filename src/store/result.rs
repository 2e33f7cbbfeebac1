//! A result folder: `data.zarr`, and the figures beside it.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::files::{create_folder_atomically, remove_folder, write_atomically};
use super::manifest::{FORMAT, FORMAT_VERSION, TableEntry};
use super::sheet::Sheet;
use super::{Manifest, Tiling};
use crate::error::{Error, Result, refuse};
use crate::job::{Column, ColumnKind, Setup, Table, column_name};
use crate::scenario::{Axis, Values};

const STORE: &str = "data.zarr";
const METADATA: &str = "zarr.json";
/// Rows in a chunk of a coordinate, or of a table that is stored whole.
const LONG_CHUNK: usize = 1 << 16;

pub struct Stored {
    pub folder: PathBuf,
    pub manifest: Manifest,
    pub setup: Setup,
    store: PathBuf,
    /// The arrays over the grid; without columns, unless the command is tiled.
    pub tiles: Sheet,
}

impl Stored {
    pub fn exists(folder: &Path) -> bool {
        folder.join(STORE).exists()
    }

    /// Opens a result by its folder or by its store.
    pub fn open(path: &Path) -> Result<Self> {
        let is_store = !Self::exists(path) && path.join(METADATA).exists();
        let store = if is_store { path.to_owned() } else { path.join(STORE) };
        let folder = store.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let attributes = read_attributes(&store)?;
        if attributes["format_version"].as_u64().is_none_or(|version| version > FORMAT_VERSION.into()) {
            refuse!(
                "{} was written by pulsemap {}, in a format that this version does not know",
                store.display(),
                attributes["pulsemap_version"]
            );
        }
        let damaged =
            |cause: &dyn std::fmt::Display| Error::Input(format!("{} is damaged: {cause}", store.display()));
        let mut manifest: Manifest =
            serde_json::from_value(attributes.clone()).map_err(|cause| damaged(&cause))?;
        let setup = manifest.job.setup()?;
        let listed_points = attributes["listed_points"].as_u64().unwrap_or(0) as usize;
        let command = manifest.job.command;
        if let Some(Axis::Rows { dimension, columns }) =
            manifest.job.grid.axes.first_mut().filter(|_| listed_points > 0)
        {
            for (name, values) in columns {
                let sheet = coordinate_sheet(
                    &store,
                    dimension,
                    column_name(command, &setup.model, name, true),
                    listed_points,
                )?;
                *values = Values::List(
                    sheet
                        .read_whole()
                        .ok_or_else(|| damaged(&format!("its values of {name} cannot be read")))?
                        .cells,
                );
            }
        }
        let shape = manifest.job.grid.shape();
        if command.is_tiled()
            && (manifest.tile_shape.len() != shape.len()
                || shape.iter().chain(&manifest.tile_shape).any(|&n| n == 0))
        {
            return Err(damaged(&"its tiles do not fit its grid"));
        }
        Self::at(folder, &store, manifest, setup)
    }

    fn at(folder: &Path, store: &Path, manifest: Manifest, setup: Setup) -> Result<Self> {
        let job = &manifest.job;
        let name = |swept: &str| column_name(job.command, &setup.model, swept, true);
        let (mut dimensions, mut coordinates) = (Vec::new(), Vec::new());
        for axis in &job.grid.axes {
            match axis {
                Axis::Sweep { name: swept, .. } => dimensions.push(name(swept)),
                Axis::Rows { dimension, columns } => {
                    dimensions.push(dimension.clone());
                    coordinates.extend(columns.iter().map(|(swept, _)| name(swept)));
                }
            }
        }
        let tiling = match job.command.is_tiled() {
            true => Tiling { shape: job.grid.shape(), chunk: manifest.tile_shape.clone() },
            false => Tiling::new(vec![0], 1),
        };
        let tiles = Sheet::new(store, &dimensions, tiling, manifest.columns.clone(), &coordinates)?;
        Ok(Self { folder: folder.into(), store: store.into(), manifest, setup, tiles })
    }

    /// Makes the store, with its coordinates and the given tables. If another process gets there first,
    /// its store is opened, whatever job it holds.
    pub fn create(folder: &Path, mut manifest: Manifest, tables: &[(&str, Table)]) -> Result<Self> {
        manifest.tables.clear();
        manifest.figure_files.clear();
        manifest.complete = !manifest.job.command.is_tiled();
        create_folder_atomically(&folder.join(STORE), |store| {
            let setup = manifest.job.setup()?;
            let mut stored = Self::at(folder, store, manifest, setup)?;
            stored.write_coordinates()?;
            write_array_metadata(store, &stored.tiles)?;
            tables.iter().try_for_each(|(name, table)| stored.write_table(name, table))?;
            stored.write_manifest()
        })?;
        Self::open(folder)
    }

    /// Lets coded columns hold the words that have been added since the store was made.
    pub fn learn_words(&mut self, columns: &[Column]) -> Result<()> {
        let mut manifest = self.manifest.clone();
        for stored in &mut manifest.columns {
            if let Some(wider) = columns.iter().find(|column| column.extends(stored)) {
                stored.clone_from(wider);
            }
        }
        if manifest.columns != self.manifest.columns {
            *self = Self::at(&self.folder, &self.store, manifest, self.manifest.job.setup()?)?;
            write_array_metadata(&self.store, &self.tiles)?;
        }
        Ok(())
    }

    /// Removes the store and the figures that it lists, and nothing else.
    pub fn remove(folder: &Path) -> Result<()> {
        let store = folder.join(STORE);
        let attributes = match read_attributes(&store) {
            Ok(attributes) => attributes,
            // Metadata that is there but cut short or garbled is a result's; another program's would parse.
            Err(_)
                if fs::read(store.join(METADATA))
                    .is_ok_and(|text| serde_json::from_slice::<Value>(&text).is_err()) =>
            {
                Value::Null
            }
            Err(_) if !store.exists() || fs::remove_dir(&store).is_ok() => return Ok(()),
            Err(_) => refuse!(
                "{} was not written by pulsemap, so it is left alone; choose another folder with -o",
                store.display()
            ),
        };
        let figures = attributes["figure_files"].as_array().into_iter().flatten().filter_map(Value::as_str);
        figures
            .filter_map(|name| Path::new(name).file_name())
            .for_each(|name| drop(fs::remove_file(folder.join(name))));
        remove_folder(&store)
    }

    pub fn store_path(&self) -> &Path {
        &self.store
    }

    fn coordinates(&self) -> Result<Vec<(Sheet, &Values)>> {
        let job = &self.manifest.job;
        let mut sheets = Vec::new();
        for axis in job.grid.axes.iter().filter(|_| job.command.is_tiled()) {
            for (swept, values) in axis.columns() {
                let name = column_name(job.command, &self.setup.model, swept, true);
                let dimension = if let Axis::Rows { dimension, .. } = axis { dimension } else { &name };
                sheets
                    .push((coordinate_sheet(&self.store, dimension, name.clone(), values.count())?, values));
            }
        }
        Ok(sheets)
    }

    /// Writes each part of the coordinates and the arrays' metadata that is missing or damaged.
    pub fn repair(&self) -> Result<()> {
        self.write_coordinates().and_then(|()| write_array_metadata(&self.store, &self.tiles))
    }

    fn write_coordinates(&self) -> Result<()> {
        for (sheet, values) in self.coordinates()? {
            write_array_metadata(&self.store, &sheet)?;
            for tile in (0..sheet.tiling.count()).filter(|&tile| sheet.read(tile).is_none()) {
                let cells = sheet.tiling.points(tile).map(|index| values.at(index)).collect();
                sheet.write(tile, &Table { columns: sheet.columns.clone(), cells })?;
            }
        }
        Ok(())
    }

    fn table_sheet(folder: &Path, entry: &TableEntry) -> Result<Sheet> {
        Sheet::new(
            folder,
            &["row".into()],
            Tiling::new(vec![entry.rows], LONG_CHUNK),
            entry.columns.clone(),
            &[],
        )
    }

    fn table_folder(&self, name: &str) -> PathBuf {
        if name == "rows" { self.store.clone() } else { self.store.join("tables").join(name) }
    }

    /// Stores a table whole. It counts as there once the manifest has been written.
    pub fn write_table(&mut self, name: &str, table: &Table) -> Result<()> {
        let entry = TableEntry { rows: table.rows().len(), columns: table.columns.clone() };
        let fill = |folder: &Path| {
            let sheet = Self::table_sheet(folder, &entry)?;
            write_array_metadata(folder, &sheet)?;
            (0..sheet.tiling.count()).try_for_each(|tile| {
                let points = sheet.tiling.points(tile);
                let cells = table.cells[points.start * table.width()..points.end * table.width()].to_vec();
                sheet.write(tile, &Table { columns: table.columns.clone(), cells })
            })
        };
        let folder = self.table_folder(name);
        if folder == self.store {
            fill(&folder)?;
        } else {
            if self.manifest.tables.contains_key(name) {
                remove_folder(&folder)?;
            }
            create_folder_atomically(&folder, |folder| {
                fill(folder).and_then(|()| write_group(folder, json!({}), None))
            })?;
        }
        self.manifest.tables.insert(name.into(), entry);
        Ok(())
    }

    /// None if the table is absent or damaged.
    pub fn table(&self, name: &str) -> Option<Table> {
        Self::table_sheet(&self.table_folder(name), self.manifest.tables.get(name)?).ok()?.read_whole()
    }

    /// Writes the manifest, keeping what other shards have added to it meanwhile.
    pub fn write_manifest(&mut self) -> Result<()> {
        let theirs = read_attributes(&self.store).unwrap_or_default();
        for (key, own) in
            [("adapters", &mut self.manifest.adapters), ("figure_files", &mut self.manifest.figure_files)]
        {
            own.extend(
                theirs[key]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter_map(|name| name.as_str().map(String::from)),
            );
            own.sort();
            own.dedup();
        }
        let mut attributes = json!(self.manifest);
        // A file of points may be long, and stands in the coordinate arrays anyway.
        if let Some(axis @ Axis::Rows { columns, .. }) =
            self.manifest.job.grid.axes.first().filter(|_| self.manifest.job.command.is_tiled())
        {
            let names = columns.iter().map(|(name, _)| (name, Values::List(Vec::new())));
            attributes["grid"]["axes"][0]["rows"]["columns"] = json!(names.collect::<Vec<_>>());
            attributes["listed_points"] = axis.count().into();
        }
        let mut arrays: Map<String, Value> = self.tiles.metadata().collect();
        self.coordinates()?.iter().for_each(|(sheet, _)| arrays.extend(sheet.metadata()));
        if let Some(entry) = self.manifest.tables.get("rows") {
            arrays.extend(Self::table_sheet(&self.store, entry)?.metadata());
        }
        write_group(&self.store, attributes, Some(arrays))
    }
}

fn coordinate_sheet(store: &Path, dimension: &str, name: String, count: usize) -> Result<Sheet> {
    Sheet::new(
        store,
        &[dimension.into()],
        Tiling::new(vec![count], LONG_CHUNK),
        vec![Column::new(name, ColumnKind::Coordinate)],
        &[],
    )
}

fn read_attributes(store: &Path) -> Result<Value> {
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

fn write_array_metadata(folder: &Path, sheet: &Sheet) -> Result<()> {
    sheet.metadata().try_for_each(|(name, metadata)| write_json(&folder.join(name).join(METADATA), &metadata))
}

/// With its arrays' metadata inline, a group opens in one read, and without a warning from xarray.
fn write_group(folder: &Path, attributes: Value, arrays: Option<Map<String, Value>>) -> Result<()> {
    let mut group = json!({ "zarr_format": 3, "node_type": "group", "attributes": attributes });
    if let Some(arrays) = arrays {
        group["consolidated_metadata"] =
            json!({ "kind": "inline", "must_understand": false, "metadata": arrays });
    }
    write_json(&folder.join(METADATA), &group)
}
