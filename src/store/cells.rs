//! Converts a table's cells to and from stored bytes. An empty cell and a missing tile both read as the array's fill value.

use half::f16;
use zarrs::array::{DataType, data_type};

use crate::job::{ColumnKind, Key, STORAGE_DOUBT, Storage, Table};

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Float(Storage),
    /// A count or a category's code. An empty cell is stored as −1.
    Signed {
        bytes: usize,
    },
    Bits {
        bytes: usize,
    },
}

impl Encoding {
    pub fn of(kind: &ColumnKind) -> Self {
        match kind {
            ColumnKind::Float(storage) => Self::Float(*storage),
            ColumnKind::Coordinate => Self::Float(Storage::F64),
            ColumnKind::Category(labels) if labels.len() <= i8::MAX as usize => Self::Signed { bytes: 1 },
            ColumnKind::Count | ColumnKind::Category(_) => Self::Signed { bytes: 4 },
            ColumnKind::Flags(names) => Self::Bits { bytes: if names.len() <= 8 { 1 } else { 8 } },
        }
    }

    pub fn data_type(self) -> DataType {
        match self {
            Self::Float(Storage::F16) => data_type::float16(),
            Self::Float(Storage::F32) => data_type::float32(),
            Self::Float(Storage::F64) => data_type::float64(),
            Self::Signed { bytes: 1 } => data_type::int8(),
            Self::Signed { .. } => data_type::int32(),
            Self::Bits { bytes: 1 } => data_type::uint8(),
            Self::Bits { .. } => data_type::uint64(),
        }
    }

    /// The bytes of an empty cell.
    pub fn empty(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let cell = if matches!(self, Self::Bits { .. }) { 0.0 } else { f64::NAN };
        self.encode(std::iter::once(&[cell][..]), &mut bytes);
        bytes
    }

    /// Encodes cells and appends them to `bytes`. Each run holds one row's cells of a single column.
    pub fn encode<'r>(self, runs: impl Iterator<Item = &'r [f64]>, bytes: &mut Vec<u8>) {
        fn pack<'r, const N: usize>(
            runs: impl Iterator<Item = &'r [f64]>,
            bytes: &mut Vec<u8>,
            convert: impl Fn(f64) -> [u8; N],
        ) {
            for run in runs {
                match *run {
                    [cell] => bytes.extend_from_slice(&convert(cell)),
                    _ => bytes.extend(run.iter().flat_map(|&cell| convert(cell))),
                }
            }
        }
        // NaN has many bit patterns. It is canonicalised, since results are compared bit for bit.
        let plain = |cell: f64| if cell.is_nan() { f64::NAN } else { cell };
        let whole = |cell: f64| if cell.is_nan() { -1 } else { cell as i32 };
        match self {
            Self::Float(Storage::F16) => pack(runs, bytes, |cell| f16::from_f64(plain(cell)).to_ne_bytes()),
            Self::Float(Storage::F32) => pack(runs, bytes, |cell| (plain(cell) as f32).to_ne_bytes()),
            Self::Float(Storage::F64) => pack(runs, bytes, |cell| plain(cell).to_ne_bytes()),
            Self::Signed { bytes: 1 } => pack(runs, bytes, |cell| (whole(cell) as i8).to_ne_bytes()),
            Self::Signed { .. } => pack(runs, bytes, |cell| whole(cell).to_ne_bytes()),
            Self::Bits { bytes: 1 } => pack(runs, bytes, |cell| [cell.to_bits() as u8]),
            Self::Bits { .. } => pack(runs, bytes, |cell| cell.to_bits().to_ne_bytes()),
        }
    }

    pub fn decode(self, bytes: &[u8]) -> Vec<f64> {
        fn cells<T: bytemuck::Pod>(bytes: &[u8], convert: impl Fn(T) -> f64) -> Vec<f64> {
            bytes
                .chunks_exact(size_of::<T>())
                .map(|value| convert(bytemuck::pod_read_unaligned(value)))
                .collect()
        }
        let whole = |value: i32| if value < 0 { f64::NAN } else { value.into() };
        match self {
            Self::Float(Storage::F16) => cells::<f16>(bytes, f64::from),
            Self::Float(Storage::F32) => cells::<f32>(bytes, f64::from),
            Self::Float(Storage::F64) => cells(bytes, |value: f64| value),
            Self::Signed { bytes: 1 } => cells(bytes, |value: i8| whole(value.into())),
            Self::Signed { .. } => cells(bytes, whole),
            Self::Bits { bytes: 1 } => cells(bytes, |bits: u8| f64::from_bits(bits.into())),
            Self::Bits { .. } => cells(bytes, f64::from_bits),
        }
    }
}

/// Whether a storage format represents a value to within one per cent.
pub fn holds(storage: Storage, value: f64) -> bool {
    let range = match storage {
        Storage::F16 => 3e-6..=f64::from(f16::MAX),
        Storage::F32 => 1e-43..=f64::from(f32::MAX),
        Storage::F64 => return true,
    };
    value == 0.0 || !value.is_finite() || range.contains(&value.abs())
}

/// Gives the `storage` doubt to each row with a value that its column's format cannot hold.
pub fn mark_unstorable(table: &mut Table) {
    let (width, Some((_, doubt))) = (table.width(), table.find(Key::Doubt)) else { return };
    let narrow = table.columns.iter().filter_map(|column| match column.kind {
        ColumnKind::Float(storage) if storage != Storage::F64 => {
            Some((storage, table.find(&column.name)?.1, column.cells()))
        }
        _ => None,
    });
    let narrow: Vec<_> = narrow.collect();
    for row in table.cells.chunks_mut(width) {
        let fits = |&(storage, offset, cells): &(Storage, usize, usize)| {
            row[offset..offset + cells].iter().all(|&value| holds(storage, value))
        };
        if !narrow.iter().all(fits) {
            row[doubt] = STORAGE_DOUBT;
        }
    }
}
