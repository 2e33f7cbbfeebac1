//! A sheet is a table stored as Zarr arrays that share their dimensions, with one array per column and one chunk per tile.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Map, Value, json};
use zarrs::array::codec::{Crc32cCodec, GzipCodec};
use zarrs::array::{
    Array, ArrayBuilder, ArrayBytes, ArrayToBytesCodecTraits, BytesToBytesCodecTraits, ChunkKeySeparator,
    CodecOptions, FillValue,
};
use zarrs::filesystem::FilesystemStore;

use super::Tiling;
use super::cells::Encoding;
use super::names::Renamed;
use crate::error::{Error, Result};
use crate::files::{remove_leftovers, sync_volume, write_atomically, write_before_sync};
use crate::job::{Column, ColumnKind, Table};

/// Cells are encoded in blocks of about this many, so that a block stays in the CPU cache while each column is extracted.
const CACHED_CELLS: usize = 4096;

pub struct Sheet {
    folder: PathBuf,
    pub columns: Vec<Column>,
    pub tiling: Tiling,
    arrays: Vec<Array<FilesystemStore>>,
}

impl Sheet {
    /// Describes the arrays in `folder`, without reading or writing them. `coordinates` names the non-dimension
    /// coordinates, which are listed in each array's attributes for xarray.
    pub fn new(
        folder: &Path,
        dimensions: &[String],
        tiling: Tiling,
        columns: Vec<Column>,
        coordinates: &[String],
        renamed: &Renamed,
    ) -> Result<Self> {
        let stored = |name: &String| renamed.get(name).unwrap_or(name).clone();
        let [dimensions, coordinates] =
            [dimensions, coordinates].map(|names| names.iter().map(stored).collect::<Vec<_>>());
        let files = FilesystemStore::new(folder).map_err(|cause| Error::writing(folder, cause))?;
        let storage = Arc::new(files);
        let array = |column: &Column| {
            let (encoding, inner) = (Encoding::of(&column.kind), column.inner.as_ref());
            let sizes = |outer: &[usize]| {
                outer
                    .iter()
                    .chain(inner.map(|(_, length)| length))
                    .map(|&size| size as u64)
                    .collect::<Vec<_>>()
            };
            let fill = FillValue::new(encoding.empty());
            let mut codecs: Vec<Arc<dyn BytesToBytesCodecTraits>> = vec![Arc::new(Crc32cCodec::new())];
            // Only histograms are compressed, since they are mostly zeros. For other columns it is not worth the time.
            if column.kind == ColumnKind::Count && inner.is_some() {
                codecs.insert(0, Arc::new(GzipCodec::new(1).expect("1 is a level")));
            }
            ArrayBuilder::new(sizes(&tiling.shape), sizes(&tiling.chunk), encoding.data_type(), fill)
                // With slashes, each chunk would cost a folder as well as a file.
                .chunk_key_encoding_default_separator(ChunkKeySeparator::Dot)
                .bytes_to_bytes_codecs(codecs)
                .dimension_names(Some(
                    dimensions.iter().chain(inner.map(|(name, _)| name)).map(String::as_str),
                ))
                .attributes(attributes(column, &coordinates))
                .build(storage.clone(), &format!("/{}", stored(&column.name)))
                .map_err(|cause| Error::writing(&folder.join(&column.name), cause))
        };
        Ok(Self {
            folder: folder.into(),
            arrays: columns.iter().map(array).collect::<Result<_>>()?,
            columns,
            tiling,
        })
    }

    /// Each array's name and metadata.
    pub fn metadata(&self) -> impl Iterator<Item = (String, Value)> {
        self.arrays.iter().map(|array| (array.path().as_str()[1..].to_owned(), json!(array.metadata())))
    }

    pub fn remove_leftovers(&self) {
        self.arrays.iter().for_each(|array| remove_leftovers(&self.folder.join(&array.path().as_str()[1..])));
    }

    /// Replaces the names and kinds of computed columns with the stored ones, by position. New versions only append
    /// columns, so an older result has a prefix of them, though perhaps under other names.
    pub fn conform(&self, computed: &mut [Column]) {
        computed.iter_mut().zip(&self.columns).for_each(|(computed, stored)| computed.clone_from(stored));
    }

    fn chunk(&self, column: &Column, tile: usize) -> Vec<u64> {
        self.tiling
            .indices(tile)
            .into_iter()
            .chain(column.inner.iter().map(|_| 0))
            .map(|index| index as u64)
            .collect()
    }

    /// Encodes a tile as one chunk per column, padded to full size. Columns are matched by name, so the table may have
    /// extra columns that an older result lacks.
    fn encode(&self, table: &Table) -> Result<Vec<Vec<u8>>> {
        let (width, rows) = (table.width(), self.tiling.chunk.iter().product::<usize>());
        let mut chunks = Vec::new();
        for column in &self.columns {
            let missing = || Error::writing(&self.folder.join(&column.name), "no such column was computed");
            let (offset, encoding) =
                (table.find(&column.name).ok_or_else(missing)?.1, Encoding::of(&column.kind));
            chunks.push((
                encoding,
                offset..offset + column.cells(),
                Vec::with_capacity(rows * column.cells() * encoding.empty().len()),
            ));
        }
        for block in table.cells.chunks(CACHED_CELLS.next_multiple_of(width)) {
            for (encoding, cells, bytes) in &mut chunks {
                encoding.encode(block.chunks_exact(width).map(|row| &row[cells.clone()]), bytes);
            }
        }
        let spare_rows = rows - table.rows().len();
        let padded = chunks.into_iter().map(|(encoding, cells, mut bytes)| {
            bytes.extend(encoding.empty().repeat(spare_rows * cells.len()));
            bytes
        });
        Ok(padded.collect())
    }

    pub fn write(&self, tile: usize, table: &Table) -> Result<()> {
        self.write_by(tile, table, |path, bytes| write_atomically(path, |file| file.write_all(bytes)))
    }

    /// Writes a tile without waiting for it to reach the disk. Call [`Sheet::sync`] after the last one.
    pub fn write_before_sync(&self, tile: usize, table: &Table) -> Result<()> {
        self.write_by(tile, table, write_before_sync)
    }

    pub fn sync(&self) -> Result<()> {
        sync_volume(&self.folder)
    }

    fn write_by(&self, tile: usize, table: &Table, write: fn(&Path, &[u8]) -> Result<()>) -> Result<()> {
        let options = CodecOptions::default().with_concurrent_target(1);
        for ((column, array), bytes) in self.columns.iter().zip(&self.arrays).zip(self.encode(table)?) {
            let chunk = self.chunk(column, tile);
            let path = self.folder.join(array.chunk_key(&chunk).as_str());
            let shape = array.chunk_shape(&chunk).map_err(|cause| Error::writing(&path, cause))?;
            let encoded =
                array.codecs().encode(bytes.into(), &shape, array.data_type(), array.fill_value(), &options);
            let encoded = encoded.map_err(|cause| Error::writing(&path, cause))?;
            // zarrs does not write the file, because its temporary name is the same in every process. The write is
            // retried once, since another process that has finished the same job may remove this one's temporary file
            // as a leftover.
            write(&path, &encoded).or_else(|_| write(&path, &encoded))?;
        }
        Ok(())
    }

    /// Reads a tile. Returns `None` if any of its chunks is missing or fails its checksum.
    pub fn read(&self, tile: usize) -> Option<Table> {
        self.read_columns(tile, |_| true)
    }

    /// Reads the wanted columns of a tile. Returns `None` if any column's chunk is missing, or a
    /// wanted one fails its checksum.
    pub fn read_columns(&self, tile: usize, is_wanted: impl Fn(&Column) -> bool) -> Option<Table> {
        if !self.has_files(tile) {
            return None;
        }
        let wanted = || self.columns.iter().zip(&self.arrays).filter(|(column, _)| is_wanted(column));
        let mut table =
            Table { columns: wanted().map(|(column, _)| column.clone()).collect(), cells: Vec::new() };
        let (width, mut offset) = (table.width(), 0);
        table.cells = vec![0.0; self.tiling.points(tile).len() * width];
        let options = CodecOptions::default().with_concurrent_target(1);
        for (column, array) in wanted() {
            let bytes: ArrayBytes =
                array.retrieve_chunk_if_exists_opt(&self.chunk(column, tile), &options).ok()??;
            let cells = Encoding::of(&column.kind).decode(&bytes.into_fixed().ok()?);
            for (row, cells) in table.cells.chunks_exact_mut(width).zip(cells.chunks_exact(column.cells())) {
                match *cells {
                    [cell] => row[offset] = cell,
                    _ => row[offset..offset + cells.len()].copy_from_slice(cells),
                }
            }
            offset += column.cells();
        }
        Some(table)
    }

    /// Whether all of a tile's chunk files exist. Their checksums are not verified.
    pub fn has_files(&self, tile: usize) -> bool {
        let exists = |(column, array): (&Column, &Array<FilesystemStore>)| {
            self.folder.join(array.chunk_key(&self.chunk(column, tile)).as_str()).exists()
        };
        self.columns.iter().zip(&self.arrays).all(exists)
    }

    /// All tiles as one table.
    pub fn read_whole(&self) -> Option<Table> {
        let mut whole = Table { columns: self.columns.clone(), cells: Vec::new() };
        (0..self.tiling.count())
            .try_for_each(|tile| self.read(tile).map(|table| whole.cells.extend(table.cells)))?;
        Some(whole)
    }
}

/// An array's attributes. Categories and flags are described by the CF (Climate and Forecast) metadata conventions.
fn attributes(column: &Column, coordinates: &[String]) -> Map<String, Value> {
    let mut attributes = Map::new();
    let codes = match &column.kind {
        ColumnKind::Category(labels) => Some(("flag_values", json!((0..labels.len()).collect::<Vec<_>>()))),
        ColumnKind::Flags(names) => {
            Some(("flag_masks", json!((0..names.len()).map(|bit| 1u64 << bit).collect::<Vec<_>>())))
        }
        _ => None,
    };
    if let Some((key, codes)) = codes {
        let meanings = column.labels().iter().map(|label| {
            if label.is_empty() { "none".into() } else { label.replace(char::is_whitespace, "_") }
        });
        attributes.insert(key.into(), codes);
        attributes.insert("flag_meanings".into(), meanings.collect::<Vec<_>>().join(" ").into());
    }
    if !coordinates.is_empty() {
        attributes.insert("coordinates".into(), coordinates.join(" ").into());
    }
    attributes
}
