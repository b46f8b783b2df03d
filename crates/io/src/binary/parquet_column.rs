//! One column of a Parquet file, as the numbers or the text that its CSV file would hold.

use std::borrow::Cow;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{
    BoolType, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type,
    Int64Type, Int96Type,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaData;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::iso::{self, NANOS_IN_DAY, NANOS_IN_SECOND};
use super::pages::{Pages, damage};
use crate::error::{Error, quoted};
use crate::expansion::Expansion;
use crate::npy;
use crate::table::{Column, Dictionary};

/// The rows that are decoded at once.
const BATCH: usize = 1024;
/// `f64` holds every whole number up to this size.
const LARGEST_EXACT: i128 = 1 << f64::MANTISSA_DIGITS;

pub(super) const MILLISECOND: i128 = 1_000_000;
pub(super) const MICROSECOND: i128 = 1_000;

/// An open file, from which several threads read a column each.
pub(super) struct ParquetFile {
    pub name: String,
    pub bytes: Bytes,
    pub metadata: ParquetMetaData,
    pub expansion: Expansion,
    /// The text of all cells so far. A dictionary lets many cells share one long string.
    pub text_bytes: AtomicU64,
}

/// What the stored values of a column stand for. A unit is in nanoseconds.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    Plain,
    Unsigned,
    Decimal { scale: i32 },
    Instant { unit: i128, is_utc: bool },
    Duration { unit: i128 },
    Period { months: i128 },
    Half,
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => MILLISECOND,
            TimeUnit::MICROS => MICROSECOND,
            TimeUnit::NANOS => 1,
        };

        // Older writers give only the converted type.
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(stamp)), _) => {
                Self::Instant { unit: nanos(&stamp.unit), is_utc: stamp.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(time)), _) => Self::Duration { unit: nanos(&time.unit) },
            (Some(LogicalType::Float16), _) => Self::Half,
            (_, ConvertedType::DATE) => Self::Instant { unit: NANOS_IN_DAY, is_utc: false },
            (_, ConvertedType::TIMESTAMP_MILLIS) => {
                Self::Instant { unit: MILLISECOND, is_utc: true }
            }
            (_, ConvertedType::TIMESTAMP_MICROS) => {
                Self::Instant { unit: MICROSECOND, is_utc: true }
            }
            (_, ConvertedType::TIME_MILLIS) => Self::Duration { unit: MILLISECOND },
            (_, ConvertedType::TIME_MICROS) => Self::Duration { unit: MICROSECOND },
            (_, ConvertedType::DECIMAL) => Self::Decimal { scale: column.type_scale() },
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    /// The cell for a whole number, which the same bits would make `unsigned` without a sign.
    fn of_integer(self, signed: i128, unsigned: u64) -> Value<'static> {
        let text = match self {
            Self::Instant { unit, is_utc } => iso::instant(signed * unit, is_utc),
            Self::Duration { unit } => iso::duration(signed * unit),
            Self::Period { months } => iso::month(signed * months),
            Self::Decimal { scale } => {
                // Through its digits, so that it is rounded once.
                let digits = format!("{signed}e{}", -i64::from(scale));
                return digits.parse().map_or(Value::Unreadable, Value::Number);
            }
            Self::Unsigned => return Self::Plain.of_integer(unsigned.into(), unsigned),
            _ if signed.abs() <= LARGEST_EXACT => return Value::Number(signed as f64),
            // A longer number may be a code, whose every digit counts.
            _ => signed.to_string(),
        };
        Value::Text(text.into())
    }

    fn of_bytes(self, bytes: &[u8]) -> Value<'_> {
        match (self, bytes) {
            (Self::Half, &[low, high]) => Value::Number(npy::half(u16::from_le_bytes([low, high]))),
            (Self::Decimal { .. }, [first, rest @ ..]) => {
                // Two's complement, with the highest byte first.
                let next = |number: i128, &byte| Some(number.checked_mul(256)? + i128::from(byte));
                let number = rest.iter().try_fold(i128::from(*first as i8), next);
                number.map_or(Value::Unreadable, |number| self.of_integer(number, 0))
            }
            _ => str::from_utf8(bytes).map_or(Value::Unreadable, |text| Value::Text(text.into())),
        }
    }
}

enum Value<'a> {
    /// NaN is a missing value.
    Number(f64),
    Text(Cow<'a, str>),
    Unreadable,
}

/// The cells so far. They are numbers until one is not.
enum Cells {
    Numbers(Vec<f64>),
    Text(Dictionary),
    Unreadable,
}

impl Cells {
    fn push(&mut self, value: Value<'_>) {
        let text_of =
            |number: f64| if number.is_nan() { String::new() } else { number.to_string() };
        match (&mut *self, value) {
            (Self::Unreadable, _) | (_, Value::Unreadable) => *self = Self::Unreadable,
            (Self::Numbers(numbers), Value::Number(number)) => numbers.push(number),
            (Self::Text(texts), Value::Number(number)) => texts.push(&text_of(number)),
            (Self::Text(texts), Value::Text(text)) => texts.push(&text),
            (Self::Numbers(numbers), Value::Text(text)) => {
                let mut texts = Dictionary::default();
                for &number in &*numbers {
                    texts.push(&text_of(number));
                }
                texts.push(&text);
                *self = Self::Text(texts);
            }
        }
    }
}

impl ParquetFile {
    /// Reads a column that is not nested. Only pandas knows the meaning of some.
    pub fn column(
        &self,
        leaf: usize,
        rows: usize,
        meaning_in_pandas: Option<Meaning>,
    ) -> Result<Column, Error> {
        let descriptor = self.descriptor(leaf);
        let meaning = meaning_in_pandas.unwrap_or_else(|| Meaning::of(&descriptor));

        let cells = match descriptor.physical_type() {
            Type::BOOLEAN => self.cells::<BoolType>(leaf, &|&truth| {
                Value::Text(if truth { "true" } else { "false" }.into())
            }),
            Type::INT32 => {
                self.cells::<Int32Type>(leaf, &|&x| meaning.of_integer(x.into(), (x as u32).into()))
            }
            Type::INT64 => {
                self.cells::<Int64Type>(leaf, &|&x| meaning.of_integer(x.into(), x as u64))
            }
            Type::INT96 => self.cells::<Int96Type>(leaf, &|stamp| {
                // Its nanoseconds overflow 64 bits beyond the year 2262, so only their end is used.
                let seconds = stamp.to_seconds();
                let fraction =
                    stamp.to_nanos().wrapping_sub(seconds.wrapping_mul(NANOS_IN_SECOND as i64));
                let nanos = i128::from(seconds) * NANOS_IN_SECOND + i128::from(fraction);
                Value::Text(iso::instant(nanos, false).into())
            }),
            Type::FLOAT => self.cells::<FloatType>(leaf, &|&x| Value::Number(x.into())),
            Type::DOUBLE => self.cells::<DoubleType>(leaf, &|&x| Value::Number(x)),
            Type::BYTE_ARRAY => self.cells::<ByteArrayType>(leaf, &|x| meaning.of_bytes(x.data())),
            Type::FIXED_LEN_BYTE_ARRAY => {
                self.cells::<FixedLenByteArrayType>(leaf, &|x| meaning.of_bytes(x.data()))
            }
        };

        Ok(match cells? {
            Cells::Numbers(numbers) => Column::numbers(numbers),
            Cells::Text(texts) => texts.into_column(),
            Cells::Unreadable => Column::unreadable(rows, "raw bytes".to_owned()),
        })
    }

    fn descriptor(&self, leaf: usize) -> ColumnDescPtr {
        self.metadata.file_metadata().schema_descr().column(leaf)
    }

    fn cells<T: DataType>(
        &self,
        leaf: usize,
        convert: &dyn Fn(&T::T) -> Value<'_>,
    ) -> Result<Cells, Error> {
        let descriptor = self.descriptor(leaf);
        let fail = |cause| damaged(&self.name, cause).in_column(descriptor.name());
        let mut cells = Cells::Numbers(Vec::new());
        let mut levels = Vec::new();
        let mut values = Vec::new();

        for group in self.metadata.row_groups() {
            let mut rows_left = group.num_rows() as usize;
            let pages = Pages::new(&self.bytes, group.column(leaf), rows_left).map_err(fail)?;
            let mut reader = ColumnReaderImpl::<T>::new(descriptor.clone(), Box::new(pages));

            while rows_left > 0 {
                levels.clear();
                values.clear();
                let (rows, ..) = reader
                    .read_records(rows_left.min(BATCH), Some(&mut levels), None, &mut values)
                    .map_err(fail)?;
                if rows == 0 {
                    return Err(fail(damage("it has fewer rows than the file claims")));
                }
                rows_left -= rows;

                // A row at level 0 has no value. A column that allows no such row has no levels.
                let mut present = values.iter();
                for row in 0..rows {
                    let stored = if levels.get(row) == Some(&0) { None } else { present.next() };
                    let value = stored.map_or(Value::Number(f64::NAN), convert);
                    self.count_text(&value)?;
                    cells.push(value);
                }
                if matches!(cells, Cells::Unreadable) {
                    return Ok(cells);
                }
            }
        }
        Ok(cells)
    }

    fn count_text(&self, value: &Value<'_>) -> Result<(), Error> {
        let Value::Text(text) = value else { return Ok(()) };
        let before = self.text_bytes.fetch_add(text.len() as u64, Ordering::Relaxed);
        self.expansion.allow(&self.name, u128::from(before) + text.len() as u128)
    }
}

pub(super) fn damaged(file: &str, cause: ParquetError) -> Error {
    let cause = cause.to_string();
    let cause =
        quoted(cause.trim_start_matches("Parquet error: ").trim_start_matches("External: "));
    let problem = format!(
        "the Parquet file is damaged, cut short or of a kind that is not read ({cause}); copy or \
         write it again"
    );
    Error::new(file, problem)
}
