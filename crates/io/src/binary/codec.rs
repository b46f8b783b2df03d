//! Parquet's compression codecs, in pure Rust, each held to a limit on what it may produce.

use std::io::{self, ErrorKind, Read};

use parquet::basic::Compression;
use ruzstd::decoding::StreamingDecoder;

use crate::gzip;

const BROTLI_BUFFER: usize = 4096;
/// No block of LZ4 or Snappy expands by more than this factor.
const LARGEST_BLOCK_RATIO: usize = 256;
/// Hadoop puts the block's two sizes before a block of LZ4.
const HADOOP_PREFIX: usize = 8;

/// Appends the content of `packed` to `out`. Fails if that is more than `most` bytes.
pub(super) fn decompress(
    codec: Compression,
    mut packed: &[u8],
    most: usize,
    out: &mut Vec<u8>,
) -> io::Result<()> {
    let end = out.len().saturating_add(most);
    match codec {
        Compression::UNCOMPRESSED => append_stream(packed, end, out),
        Compression::GZIP(_) => append_stream(gzip::Members::new(packed), end, out),
        Compression::BROTLI(_) => {
            append_stream(brotli_decompressor::Decompressor::new(packed, BROTLI_BUFFER), end, out)
        }
        Compression::ZSTD(_) => {
            while !packed.is_empty() {
                let frame = StreamingDecoder::new(&mut packed).map_err(io::Error::other)?;
                append_stream(frame, end, out)?;
            }
            Ok(())
        }
        Compression::SNAPPY => {
            let length = snap::raw::decompress_len(packed)?;
            if length > most.min(packed.len().saturating_mul(LARGEST_BLOCK_RATIO)) {
                return Err(too_large());
            }
            append_block(
                length,
                out,
                |room| Ok(snap::raw::Decoder::new().decompress(packed, room)?),
            )
        }
        Compression::LZ4_RAW => append_lz4(packed, most, out),
        Compression::LZ4 => append_lz4(packed, most, out)
            .or_else(|_| append_lz4(packed.get(HADOOP_PREFIX..).unwrap_or_default(), most, out)),
        Compression::LZO => {
            Err(io::Error::new(ErrorKind::Unsupported, "it is compressed with LZO"))
        }
    }
}

/// Appends a stream, which must not take `out` past the length `end`.
fn append_stream(stream: impl Read, end: usize, out: &mut Vec<u8>) -> io::Result<()> {
    let room = (end - out.len()) as u64;
    stream.take(room.saturating_add(1)).read_to_end(out)?;
    if out.len() > end { Err(too_large()) } else { Ok(()) }
}

/// A block of LZ4 does not state its size, so the room for it is doubled until it fits.
fn append_lz4(packed: &[u8], most: usize, out: &mut Vec<u8>) -> io::Result<()> {
    let most = most.min(packed.len().saturating_mul(LARGEST_BLOCK_RATIO));
    let unpack =
        |room: &mut [u8]| lz4_flex::block::decompress_into(packed, room).map_err(io::Error::other);

    let mut room = packed.len();
    loop {
        room = most.min(2 * room);
        let result = append_block(room, out, unpack);
        if result.is_ok() || room == most {
            return result;
        }
    }
}

/// Lets `unpack` fill up to `room` bytes at the end of `out`, and keeps as many as it returns.
fn append_block(
    room: usize,
    out: &mut Vec<u8>,
    unpack: impl FnOnce(&mut [u8]) -> io::Result<usize>,
) -> io::Result<()> {
    let start = out.len();
    out.try_reserve_exact(room)?;
    out.resize(start + room, 0);

    let filled = unpack(&mut out[start..]);
    out.truncate(start + filled.as_ref().map_or(0, |count| *count));
    filled.map(drop)
}

fn too_large() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "a page is larger than its column claims to be")
}
