//! The tables that are stored whole, rather than by tiles of the grid. `rows` is in the root group, and each
//! other table in `tables/NAME`.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::manifest::TableEntry;
use super::sheet::Sheet;
use super::zarr::{LONG_CHUNK, group, write_array_metadata, write_group};
use super::{Stored, Tiling};
use crate::error::Result;
use crate::files::{create_folder_atomically, remove_folder};
use crate::job::Table;

const ROWS: &str = "rows";
const TABLES: &str = "tables";

impl Stored {
    fn table_sheet(&self, folder: &Path, name: &str, entry: &TableEntry) -> Result<Sheet> {
        // In a `DataTree`, xarray shares the root's dimensions with every group, so a table needs its
        // own name if the root has `row`.
        let dimension = if name == ROWS || self.manifest.job.command.is_tiled() {
            "row".into()
        } else {
            format!("{name}_row")
        };
        let tiling = Tiling::new(vec![entry.rows], LONG_CHUNK);
        Sheet::new(folder, &[dimension], tiling, entry.columns.clone(), &[], &self.manifest.renamed)
    }

    fn table_folder(&self, name: &str) -> PathBuf {
        if name == ROWS { self.store_path().to_owned() } else { self.store_path().join(TABLES).join(name) }
    }

    /// Writes a table. Other readers see a new table only once the manifest has been written too.
    pub fn write_table(&mut self, name: &str, table: &Table) -> Result<()> {
        let (entry, folder) = (TableEntry::of(table), self.table_folder(name));
        let was_listed = self.manifest.tables.insert(name.into(), entry.clone()).is_some();
        let fill = |folder: &Path| {
            let sheet = self.table_sheet(folder, name, &entry)?;
            write_array_metadata(folder, &sheet)?;
            (0..sheet.tiling.count()).try_for_each(|tile| {
                let points = sheet.tiling.points(tile);
                let cells = table.cells[points.start * table.width()..points.end * table.width()].to_vec();
                sheet.write(tile, &Table { columns: table.columns.clone(), cells })
            })
        };
        if name == ROWS {
            return fill(&folder);
        } else if was_listed {
            remove_folder(&folder)?;
        }
        create_folder_atomically(&folder, fill).map(drop)
    }

    /// None if the table is absent or damaged.
    pub fn table(&self, name: &str) -> Option<Table> {
        self.table_sheet(&self.table_folder(name), name, self.manifest.tables.get(name)?).ok()?.read_whole()
    }

    /// Writes the metadata that makes each table's folder a Zarr group. Returns the metadata of all the tables' groups
    /// and arrays, keyed by path.
    pub(super) fn describe_tables(&self) -> Result<Map<String, Value>> {
        let mut nodes = Map::new();
        for (name, entry) in &self.manifest.tables {
            let folder = self.table_folder(name);
            let sheet = self.table_sheet(&folder, name, entry)?;
            if name == ROWS {
                nodes.extend(sheet.metadata());
                continue;
            }
            write_array_metadata(&folder, &sheet)?;
            write_group(&folder, &group(json!({}), Some(sheet.metadata().collect())))?;
            write_group(&self.store_path().join(TABLES), &group(json!({}), None))?;
            nodes.extend(
                [TABLES.into(), format!("{TABLES}/{name}")]
                    .map(|path| (path, group(json!({}), Some(Map::new())))),
            );
            nodes.extend(
                sheet.metadata().map(|(array, metadata)| (format!("{TABLES}/{name}/{array}"), metadata)),
            );
        }
        Ok(nodes)
    }
}
