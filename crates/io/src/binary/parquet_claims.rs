//! The claims of a Parquet file that the library would act on unchecked, and then abort.
//!
//! It recurses as deep as a schema is nested, and allocates as many lengths as a page of
//! delta-encoded strings counts. Both are read here first. `None` means that a claim is unsound.

use parquet::basic::Encoding;

/// The deepest nesting of a schema, and of the Thrift values that hold it.
const DEEPEST: usize = 64;
/// What follows the footer: its length in four bytes, and the magic.
const TRAILER_BYTES: usize = 8;

// The numbers of two fields in parquet.thrift.
const SCHEMA_OF_FILE: i64 = 2;
const CHILDREN_OF_ELEMENT: i64 = 5;

// The types of Thrift's compact protocol.
const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;
/// The length in a list's first byte which says that the true one follows.
const LONG_LIST: u8 = 15;

/// Passes if the file has a footer, and its schema is not absurdly deep.
pub(super) fn check_schema(file: &[u8]) -> Option<()> {
    let (before, [length @ .., _, _, _, _]) = file.split_last_chunk::<TRAILER_BYTES>()?;
    let start = before.len().checked_sub(u32::from_le_bytes(*length) as usize)?;

    Cursor(&before[start..]).fields(&mut |cursor, field, kind| match field {
        SCHEMA_OF_FILE => cursor.schema(),
        _ => cursor.skip(kind, DEEPEST),
    })
}

/// Passes if the values of a page, which follow its levels, count no more strings than `rows`.
pub(super) fn check_lengths(values: &[u8], encoding: Encoding, rows: usize) -> Option<()> {
    let mut cursor = Cursor(values);
    match encoding {
        _ if values.is_empty() => Some(()),
        Encoding::DELTA_LENGTH_BYTE_ARRAY => cursor.deltas(rows),

        // The lengths of the prefixes, and then those of the suffixes.
        Encoding::DELTA_BYTE_ARRAY => cursor.deltas(rows).and_then(|()| cursor.deltas(rows)),
        _ => Some(()),
    }
}

/// The bytes that are still to be read.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// Seven bits in each byte, the lowest first. The eighth says that more follow.
    fn unsigned(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte & 0x80 == 0 {
                return Some(number);
            }
        }
        None
    }

    /// The lowest bit is the sign.
    fn signed(&mut self) -> Option<i64> {
        self.unsigned().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    fn count(&mut self) -> Option<usize> {
        self.unsigned()?.try_into().ok()
    }

    /// Has `read` take the value of each field of a struct, given the field's number and type.
    fn fields(&mut self, read: &mut dyn FnMut(&mut Self, i64, u8) -> Option<()>) -> Option<()> {
        let mut field = 0_i64;
        loop {
            let header = self.byte()?;
            let kind = header & 0x0f;
            if kind == STOP {
                return Some(());
            }

            field = match header >> 4 {
                0 => self.signed()?,
                step => field.checked_add(step.into())?,
            };
            read(self, field, kind)?;
        }
    }

    /// The length of a list, and the type of its items.
    fn list(&mut self) -> Option<(usize, u8)> {
        let header = self.byte()?;
        let length = if header >> 4 == LONG_LIST { self.count()? } else { (header >> 4).into() };
        Some((length, header & 0x0f))
    }

    fn skip(&mut self, kind: u8, depth_left: usize) -> Option<()> {
        let depth_left = depth_left.checked_sub(1)?;
        match kind {
            TRUE | FALSE => Some(()),
            BYTE => self.byte().map(drop),
            I16..=I64 => self.unsigned().map(drop),
            DOUBLE => self.take(size_of::<f64>()).map(drop),
            BINARY => self.count().and_then(|length| self.take(length)).map(drop),
            STRUCT => self.fields(&mut |cursor, _, kind| cursor.skip(kind, depth_left)),
            LIST => {
                // A field's boolean is in its header, but an item's takes a byte.
                let (length, item) = self.list()?;
                let item = if matches!(item, TRUE | FALSE) { BYTE } else { item };
                (0..length).try_for_each(|_| self.skip(item, depth_left))
            }
            _ => None,
        }
    }

    /// Walks the elements of a schema, which come parent first, each with its number of children.
    fn schema(&mut self) -> Option<()> {
        let (elements, _) = self.list()?;

        // For each open group, the children that have not begun.
        let mut children_left: Vec<i64> = Vec::new();
        for _ in 0..elements {
            let mut children = 0;
            self.fields(&mut |cursor, field, kind| match field {
                CHILDREN_OF_ELEMENT => cursor.signed().map(|count| children = count),
                _ => cursor.skip(kind, DEEPEST),
            })?;

            while children_left.pop_if(|left| *left <= 0).is_some() {}
            if let Some(siblings_left) = children_left.last_mut() {
                *siblings_left -= 1;
            }
            children_left.push(children);
            if children_left.len() > DEEPEST {
                return None;
            }
        }
        Some(())
    }

    /// Walks a run of at most `most` integers in the encoding DELTA_BINARY_PACKED.
    fn deltas(&mut self, most: usize) -> Option<()> {
        let block_size = self.count()?;
        let miniblocks = self.count()?;
        let count = self.count().filter(|&count| count <= most)?;
        let miniblock_size = block_size.checked_div(miniblocks)?;

        // The first value stands alone. Each block has its least delta and its miniblocks' widths.
        self.signed()?;
        let mut deltas_left = count.saturating_sub(1);
        while deltas_left > 0 {
            self.signed()?;
            for &bits in self.take(miniblocks)? {
                if deltas_left > 0 {
                    self.take(miniblock_size.checked_mul(bits.into())? / 8)?;
                }
                deltas_left = deltas_left.saturating_sub(miniblock_size);
            }
        }
        Some(())
    }
}
