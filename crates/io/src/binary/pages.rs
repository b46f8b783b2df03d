//! The pages of a Parquet column, decompressed here rather than by the library.
//!
//! The library would allocate whatever a page's header claims, and needs a C compiler for zstd.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::{codec, parquet_claims};

/// The pages of one column in one row group.
pub(super) struct Pages {
    packed: SerializedPageReader<Bytes>,
    codec: Compression,
    /// What is left of the size that the column claims, which was checked against the limits.
    bytes_left: usize,
    rows: usize,
    /// Whether a value may be missing, so that a page starts with a level for each row.
    has_levels: bool,
}

impl Pages {
    pub fn new(file: &Bytes, chunk: &ColumnChunkMetaData, rows: usize) -> Result<Self> {
        let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
        if start < 0 || chunk.compressed_size() < 0 {
            return Err(damage("a column has a negative offset or size"));
        }

        // Told that the pages are not compressed, the library hands them over as they are stored.
        let as_stored = chunk.clone().into_builder().set_compression(Compression::UNCOMPRESSED);
        Ok(Self {
            packed: SerializedPageReader::new(
                Arc::new(file.clone()),
                &as_stored.build()?,
                rows,
                None,
            )?,
            codec: chunk.compression(),
            bytes_left: chunk.uncompressed_size().try_into()?,
            rows,
            has_levels: chunk.column_descr().max_def_level() > 0,
        })
    }

    /// Decompresses all of `buffer` but its first `plain` bytes.
    fn unpack(&mut self, buffer: &mut Bytes, plain: usize) -> Result<()> {
        let (levels, packed) =
            buffer.split_at_checked(plain).ok_or_else(|| damage("a page is cut short"))?;
        if self.codec == Compression::UNCOMPRESSED || packed.is_empty() {
            return Ok(());
        }

        let mut content = levels.to_vec();
        codec::decompress(self.codec, packed, self.bytes_left, &mut content)?;
        self.bytes_left -= content.len() - plain;
        *buffer = content.into();
        Ok(())
    }

    /// Passes unless an unpacked page counts more strings than its column has rows.
    fn check_lengths(&self, page: &Page) -> Option<()> {
        let level_bytes = match *page {
            Page::DataPage { def_level_encoding: Encoding::RLE, ref buf, .. }
                if self.has_levels =>
            {
                size_of::<u32>() + u32::from_le_bytes(*buf.first_chunk()?) as usize
            }
            Page::DataPage { num_values, .. } if self.has_levels => num_values.div_ceil(8) as usize,
            Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } => {
                def_levels_byte_len as usize + rep_levels_byte_len as usize
            }
            _ => 0,
        };
        parquet_claims::check_lengths(page.buffer().get(level_bytes..)?, page.encoding(), self.rows)
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(mut page) = self.packed.get_next_page()? else { return Ok(None) };
        match &mut page {
            Page::DataPage { buf, .. } => self.unpack(buf, 0)?,
            Page::DataPageV2 {
                buf,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed,
                ..
            } => {
                if *is_compressed {
                    self.unpack(
                        buf,
                        *def_levels_byte_len as usize + *rep_levels_byte_len as usize,
                    )?;
                }
            }
            Page::DictionaryPage { buf, num_values, .. } => {
                self.unpack(buf, 0)?;

                // Each value takes a byte or more, but for the two of a boolean.
                if *num_values as usize > buf.len() + 1 {
                    return Err(damage("a dictionary claims more values than it holds"));
                }
            }
        }

        self.check_lengths(&page).ok_or_else(|| damage("a page claims more than it holds"))?;
        Ok(Some(page))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.packed.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.packed.skip_next_page()
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

pub(super) fn damage(cause: &str) -> ParquetError {
    ParquetError::General(cause.to_owned())
}
