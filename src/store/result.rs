//! A result folder: `data.zarr`, and the figures beside it.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::manifest::{FORMAT_VERSION, TableEntry};
use super::names::{FileSystem, Renamed, collision_of};
use super::sheet::Sheet;
use super::zarr::{LONG_CHUNK, METADATA, group, read_attributes, write_array_metadata, write_group};
use super::{Manifest, Tiling};
use crate::error::{Error, Result, refuse};
use crate::files::{create_folder_atomically, remove_folder};
use crate::job::{Column, ColumnKind, Key, Names, Setup, Table};
use crate::scenario::{Axis, Values};

const STORE: &str = "data.zarr";

pub struct Stored {
    pub folder: PathBuf,
    pub manifest: Manifest,
    pub setup: Setup,
    store: PathBuf,
    /// The arrays over the grid. The sheet has no columns unless the command is tiled.
    pub tiles: Sheet,
}

impl Stored {
    pub fn exists(folder: &Path) -> bool {
        folder.join(STORE).exists()
    }

    /// Whether this is a result's folder, or its store.
    pub fn is_result(path: &Path) -> bool {
        Self::exists(path) || path.join(METADATA).exists()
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
        let names = Names { command, model: &setup.model, columns: &manifest.columns };
        if let Some(Axis::Rows { dimension, columns }) =
            manifest.job.grid.axes.first_mut().filter(|_| listed_points > 0)
        {
            for (name, values) in columns {
                let sheet =
                    coordinate_sheet(&store, dimension, names.swept(name), listed_points, &manifest.renamed)?;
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
        let stored = Self::at(folder, &store, manifest, setup)?;
        match FileSystem::holding(&store.join(METADATA)).renamed(&stored.array_names()).into_keys().next() {
            Some(name) => Err(damaged(&format!(
                "this file system cannot hold its array `{name}` beside the others; compute it again here"
            ))),
            None => Ok(stored),
        }
    }

    pub fn names(&self) -> Names<'_> {
        Names {
            command: self.manifest.job.command,
            model: &self.setup.model,
            columns: &self.manifest.columns,
        }
    }

    /// The on-disk names of the arrays and folders, in order of priority: in a collision, the earlier name is kept.
    fn array_names(&self) -> Vec<String> {
        let (job, manifest) = (&self.manifest.job, &self.manifest);
        let swept = job.grid.names().into_iter().map(|name| self.names().swept(name));
        let columns =
            manifest.columns.iter().chain(manifest.tables.values().flat_map(|table| &table.columns));
        let (words, numbers): (Vec<&Column>, Vec<&Column>) =
            columns.partition(|column| !column.labels().is_empty());
        // Bifurcation curves are added after the map is finished, so their names are reserved now.
        let later: &[&str] = if job.settings.boundaries {
            &["tables", Key::Kind.name(), Key::Order.name(), Key::Curve.name(), Key::End.name()]
        } else {
            &[]
        };
        let folders = later
            .iter()
            .chain(manifest.tables.keys().any(|name| name != "rows").then_some(&"tables"))
            .map(|name| name.to_string());
        let names =
            folders.chain(words.into_iter().chain(numbers).map(|column| column.name.clone())).chain(swept);
        names.map(|name| manifest.renamed.get(&name).cloned().unwrap_or(name)).collect()
    }

    /// A warning if arrays have been renamed, or if their names would collide on macOS or Windows.
    pub fn warning(&self) -> Option<String> {
        let listed = |names: Vec<String>| Some(names.join(", ")).filter(|list| !list.is_empty());
        let renamed = self.manifest.renamed.iter().map(|(name, stored)| format!("`{name}` as `{stored}`"));
        let names = self.array_names();
        let fragile = FileSystem::STRICTEST
            .renamed(&names)
            .into_keys()
            .map(|name| format!("`{name}` for {}", collision_of(&name, &names)));
        let of_renamed = listed(renamed.collect())
            .map(|list| format!("this file system cannot hold some names, so the store has {list}"));
        of_renamed.or(listed(fragile.collect()).map(|list| {
            format!("the store will not survive a copy to macOS or Windows, which take {list}; a table from `export` will")
        }))
    }

    /// Removes the temporary files of tiles that killed runs were writing.
    pub fn remove_leftovers(&self) {
        self.tiles.remove_leftovers();
    }

    /// Describes the store at a given path from its manifest, without reading or writing its arrays.
    fn at(folder: &Path, store: &Path, manifest: Manifest, setup: Setup) -> Result<Self> {
        let job = &manifest.job;
        let name = |swept: &str| {
            Names { command: job.command, model: &setup.model, columns: &manifest.columns }.swept(swept)
        };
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
        let tiles = Sheet::new(
            store,
            &dimensions,
            tiling,
            manifest.columns.clone(),
            &coordinates,
            &manifest.renamed,
        )?;
        Ok(Self { folder: folder.into(), store: store.into(), manifest, setup, tiles })
    }

    /// Creates the store, with its coordinates and the given tables. If another process creates it first, that store is
    /// opened instead, even if it holds a different job.
    pub fn create(folder: &Path, manifest: Manifest, tables: &[(&str, Table)]) -> Result<Self> {
        Self::create_on(FileSystem::holding, folder, manifest, tables)
    }

    pub(super) fn create_on(
        file_system: fn(&Path) -> FileSystem,
        folder: &Path,
        mut manifest: Manifest,
        tables: &[(&str, Table)],
    ) -> Result<Self> {
        manifest.tables =
            tables.iter().map(|(name, table)| (name.to_string(), TableEntry::of(table))).collect();
        manifest.renamed.clear();
        manifest.figure_files.clear();
        manifest.complete = !manifest.job.command.is_tiled();
        create_folder_atomically(&folder.join(STORE), |store| {
            let names = Self::at(folder, store, manifest.clone(), manifest.job.setup()?)?.array_names();
            manifest.renamed = file_system(store).renamed(&names);
            let setup = manifest.job.setup()?;
            let mut stored = Self::at(folder, store, manifest, setup)?;
            stored.write_coordinates()?;
            write_array_metadata(store, &stored.tiles)?;
            tables.iter().try_for_each(|(name, table)| stored.write_table(name, table))?;
            stored.write_manifest()
        })?;
        Self::open(folder)
    }

    /// Extends the labels of the stored coded columns with any that `columns` has gained since the store was created.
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
            // Metadata that exists but does not parse is taken for a damaged result's. Another program's would parse.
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
                let name = self.names().swept(swept);
                let dimension = if let Axis::Rows { dimension, .. } = axis { dimension } else { &name };
                sheets.push((
                    coordinate_sheet(
                        &self.store,
                        dimension,
                        name.clone(),
                        values.count(),
                        &self.manifest.renamed,
                    )?,
                    values,
                ));
            }
        }
        Ok(sheets)
    }

    /// Rewrites any coordinate chunks and array metadata that are missing or damaged.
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
        // A table of points may be long, and the coordinate arrays already hold it, so the manifest
        // keeps only its names and length.
        if let Some(axis @ Axis::Rows { columns, .. }) =
            self.manifest.job.grid.axes.first().filter(|_| self.manifest.job.command.is_tiled())
        {
            let names = columns.iter().map(|(name, _)| (name, Values::List(Vec::new())));
            attributes["grid"]["axes"][0]["rows"]["columns"] = json!(names.collect::<Vec<_>>());
            attributes["listed_points"] = axis.count().into();
        }
        let mut arrays: Map<String, Value> = self.tiles.metadata().collect();
        self.coordinates()?.iter().for_each(|(sheet, _)| arrays.extend(sheet.metadata()));
        arrays.extend(self.describe_tables()?);
        write_group(&self.store, &group(attributes, Some(arrays)))
    }
}

fn coordinate_sheet(
    store: &Path,
    dimension: &str,
    name: String,
    count: usize,
    renamed: &Renamed,
) -> Result<Sheet> {
    Sheet::new(
        store,
        &[dimension.into()],
        Tiling::new(vec![count], LONG_CHUNK),
        vec![Column::new(name, ColumnKind::Coordinate)],
        &[],
        renamed,
    )
}
