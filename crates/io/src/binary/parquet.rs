//! Parquet files: their columns, the sizes that they claim, and what pandas notes about them.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::AtomicU64;

use bytes::Bytes;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use rayon::prelude::*;
use serde_json::Value;

use super::iso::{NANOS_IN_DAY, NANOS_IN_SECOND};
use super::pages::damage;
use super::parquet_claims;
use super::parquet_column::{MICROSECOND, MILLISECOND, Meaning, ParquetFile, damaged};
use super::shield::shielded;
use crate::error::Error;
use crate::expansion::Expansion;
use crate::limits::{self, Budget};
use crate::source::Source;
use crate::table::{Column, Hints, Table};

const MAGIC: &[u8] = b"PAR1";
/// What pandas calls an index that has no name, before its number.
const UNNAMED_INDEX: &str = "__index_level_";
/// The cells exist as the file's columns, as those in use, and as the data set.
const COPIES: u128 = 3;

/// Text may start with the same four letters, but neither ends with them nor goes on with Thrift.
pub(super) fn recognise(bytes: &[u8]) -> bool {
    bytes.strip_prefix(MAGIC).is_some_and(|rest| rest.ends_with(MAGIC) || rest.starts_with(b"\x15"))
}

/// A column as the user sees it, which has several leaves if it is nested.
struct Field {
    name: String,
    /// Its only leaf, unless it is nested.
    leaf: Option<usize>,
}

pub(super) fn read(
    source: Source,
    hints: &Hints,
    budget: Budget,
    notes: &mut Vec<String>,
) -> Result<Table, Error> {
    let Source { name, bytes } = source;
    let expansion = Expansion::new(bytes.len(), budget);
    let bytes = Bytes::from(bytes);
    if parquet_claims::check_schema(&bytes).is_none() {
        return Err(damaged(&name, damage("its footer is missing, garbled or nested too deeply")));
    }
    let metadata = ParquetMetaDataReader::new().parse_and_finish(&bytes);
    let metadata = metadata.map_err(|cause| damaged(&name, cause))?;
    let pandas = Pandas::of(&metadata);

    // An index goes last if it has a name, and is left out if it has none.
    let mut fields = fields(&metadata);
    let all_fields = fields.len();
    fields.retain(|field| !field.name.starts_with(UNNAMED_INDEX));
    if fields.len() < all_fields {
        notes.push(format!("{name}: pandas' row index is left out"));
    }
    fields.sort_by_key(|field| pandas.index.contains(&field.name));
    let index = fields.iter().filter(|field| pandas.index.contains(&field.name)).count();

    let file = ParquetFile { name, bytes, metadata, expansion, text_bytes: AtomicU64::new(0) };
    let rows = checked_rows(&file, &fields, budget)?;
    let read_field = |field: Field| {
        let column = match field.leaf {
            Some(leaf) => {
                let meaning = pandas.meanings.get(&field.name).copied();
                shielded(&file.name, || file.column(leaf, rows, meaning))?
            }
            None => Column::unreadable(rows, "lists or structures".to_owned()),
        };
        Ok((field.name, column))
    };

    // In order, so that the error is the same on any number of threads.
    let columns: Vec<_> = fields.into_par_iter().map(read_field).collect();
    let columns = columns.into_iter().collect::<Result<_, Error>>()?;
    Table::of_columns(&file.name, columns, index, hints, budget, notes)
}

fn fields(metadata: &ParquetMetaData) -> Vec<Field> {
    let schema = metadata.file_metadata().schema_descr();
    let mut leaves = Vec::from_iter(0..schema.num_columns());
    leaves.dedup_by_key(|leaf| schema.get_column_root_idx(*leaf));

    let field = |leaf| {
        let root = schema.get_column_root(leaf);
        let is_flat = root.is_primitive() && schema.column(leaf).max_rep_level() == 0;
        Field { name: root.name().to_owned(), leaf: is_flat.then_some(leaf) }
    };
    leaves.into_iter().map(field).collect()
}

/// The number of rows that the file claims, if they and its pages are within the limits.
fn checked_rows(file: &ParquetFile, fields: &[Field], budget: Budget) -> Result<usize, Error> {
    let name = &file.name;
    if fields.len() > limits::COLUMNS {
        return Err(limits::too_wide(name, fields.len()));
    }

    let count = |claimed: i64| {
        u128::try_from(claimed).map_err(|_| damaged(name, damage("it claims a negative size")))
    };
    let mut rows = 0;
    let mut page_bytes = 0;
    for group in file.metadata.row_groups() {
        rows += count(group.num_rows())?;
        for leaf in fields.iter().filter_map(|field| field.leaf) {
            page_bytes += count(group.column(leaf).uncompressed_size())?;
        }
    }

    // A run of equal values takes a few bytes, however long it is.
    let cell_bytes = rows.saturating_mul((size_of::<f64>() * fields.len()) as u128);
    file.expansion.allow(name, page_bytes.max(cell_bytes))?;
    budget.allow(name, "reading the file", page_bytes + COPIES * cell_bytes)?;
    Ok(rows as usize)
}

/// What pandas knows of its columns and Parquet does not.
#[derive(Default)]
struct Pandas {
    index: HashSet<String>,
    /// The columns of durations and periods, which Parquet takes for plain integers.
    meanings: HashMap<String, Meaning>,
}

impl Pandas {
    fn of(metadata: &ParquetMetaData) -> Self {
        let mut entries = metadata.file_metadata().key_value_metadata().into_iter().flatten();
        let json =
            entries.find(|entry| entry.key == "pandas").and_then(|entry| entry.value.as_ref());
        let Some(json) = json.and_then(|json| serde_json::from_str::<Value>(json).ok()) else {
            return Self::default();
        };

        // An index that only counts is described by an object, and has no column.
        let list = |key: &str| json[key].as_array().into_iter().flatten();
        let index = list("index_columns").filter_map(Value::as_str).map(str::to_owned).collect();
        Self { index, meanings: list("columns").filter_map(meaning).collect() }
    }
}

fn meaning(column: &Value) -> Option<(String, Meaning)> {
    let duration = |unit| Meaning::Duration { unit };
    let instant = |unit| Meaning::Instant { unit, is_utc: false };

    let meaning = match column["numpy_type"].as_str()? {
        "timedelta64[s]" => duration(NANOS_IN_SECOND),
        "timedelta64[ms]" => duration(MILLISECOND),
        "timedelta64[us]" => duration(MICROSECOND),
        "timedelta64[ns]" => duration(1),
        "period[s]" => instant(NANOS_IN_SECOND),
        "period[min]" => instant(60 * NANOS_IN_SECOND),
        "period[h]" => instant(3600 * NANOS_IN_SECOND),
        "period[D]" => instant(NANOS_IN_DAY),
        "period[M]" => Meaning::Period { months: 1 },
        "period[Q-DEC]" => Meaning::Period { months: 3 },
        _ => return None,
    };
    Some((column["field_name"].as_str()?.to_owned(), meaning))
}
