//! Gzip as the `gzip` command reads it: any number of members, and zeros after them.

use std::io::{self, Read};

use flate2::bufread::GzDecoder;

pub(crate) const MAGIC: &[u8] = &[0x1f, 0x8b];

pub(crate) struct Members<'a> {
    current: GzDecoder<&'a [u8]>,
}

impl<'a> Members<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { current: GzDecoder::new(bytes) }
    }

    /// The compressed bytes that are still to be read.
    pub fn bytes_left(&self) -> usize {
        self.current.get_ref().len()
    }
}

impl Read for Members<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.current.read(out)?;
            if count > 0 || out.is_empty() {
                return Ok(count);
            }

            // Tapes and block devices pad a file with zeros.
            let rest: &[u8] = self.current.get_ref();
            let Some(next) = rest.iter().position(|&byte| byte != 0) else { return Ok(0) };
            self.current = GzDecoder::new(&rest[next..]);
        }
    }
}
