//! Zip archives, whose members are held to the limits on size before they are unpacked.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Cursor, Read, Write};

use zip::ZipArchive;

use crate::error::{Error, quoted};
use crate::expansion::Expansion;
use crate::limits::Budget;
use crate::source::Source;

/// The memory that parsing XML may take for each of its bytes: a buffer, a copy and the cells.
const XML_COPIES: u128 = 3;

pub(super) fn recognise(bytes: &[u8]) -> bool {
    let starts_with_member = bytes.starts_with(b"PK\x03\x04");
    let is_empty_archive = bytes.starts_with(b"PK\x05\x06");
    starts_with_member || is_empty_archive
}

#[derive(Clone, Copy)]
struct Member {
    index: usize,
    /// The size that the archive claims for it, unpacked.
    bytes: u64,
}

pub(super) struct Archive<'a> {
    pub file: &'a str,
    zip: ZipArchive<Cursor<&'a [u8]>>,
    members: BTreeMap<String, Member>,
    budget: Budget,
    expansion: Expansion,
    /// The bytes of the members that have been asked for.
    unpacked_bytes: u128,
}

impl<'a> Archive<'a> {
    pub fn new(source: &'a Source, budget: Budget) -> Result<Self, Error> {
        let file = &source.name;
        let fail = |cause| damaged(file, cause);
        let mut zip = ZipArchive::new(Cursor::new(&source.bytes[..])).map_err(fail)?;

        let mut members = BTreeMap::new();
        for index in 0..zip.len() {
            let entry = zip.by_index_raw(index).map_err(fail)?;
            let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
            let is_macos_metadata = name.starts_with("__MACOSX/") || name.ends_with(".DS_Store");
            if !entry.is_dir() && !is_macos_metadata {
                members.insert(name, Member { index, bytes: entry.size() });
            }
        }

        let expansion = Expansion::new(source.bytes.len(), budget);
        Ok(Self { file, zip, members, budget, expansion, unpacked_bytes: 0 })
    }

    /// The names of the members, sorted.
    pub fn names(&self) -> Vec<String> {
        self.members.keys().cloned().collect()
    }

    pub fn read(&mut self, name: &str) -> Result<Vec<u8>, Error> {
        let absent = || damaged(self.file, format_args!("it has no {}", quoted(name)));
        let member = *self.members.get(name).ok_or_else(absent)?;
        self.unpacked_bytes += u128::from(member.bytes);
        self.allow(self.unpacked_bytes, 1)?;

        let mut bytes = Vec::with_capacity(member.bytes as usize);
        self.unpack(member, &mut bytes)?;
        Ok(bytes)
    }

    /// Checks that all members together are within the limits and as large as they claim, so that
    /// a library may read them unwatched.
    pub fn verify_all(&mut self) -> Result<(), Error> {
        let members: Vec<_> = self.members.values().copied().collect();
        self.allow(members.iter().map(|member| u128::from(member.bytes)).sum(), XML_COPIES)?;
        members.into_iter().try_for_each(|member| self.unpack(member, &mut io::sink()))
    }

    /// Passes if a member may describe something of this size without holding it.
    pub fn allow_claim(&self, bytes: u128) -> Result<(), Error> {
        self.expansion.allow(self.file, bytes)
    }

    fn allow(&self, bytes: u128, copies: u128) -> Result<(), Error> {
        self.expansion.allow(self.file, bytes)?;
        self.budget.allow(self.file, "unpacking the file", copies * bytes)
    }

    fn unpack(&mut self, member: Member, out: &mut dyn Write) -> Result<(), Error> {
        let file = self.file;
        let mut entry = self.zip.by_index(member.index).map_err(|cause| {
            Error::new(
                file,
                format_args!("the archive cannot be unpacked ({cause}); save it again"),
            )
        })?;

        // Reading on to the end also compares the checksum.
        let fail = |cause| damaged(file, cause);
        let copied = io::copy(&mut entry.by_ref().take(member.bytes), out).map_err(fail)?;
        let has_more = entry.read(&mut [0]).map_err(fail)? > 0;
        if has_more || copied != member.bytes {
            return Err(damaged(file, "a member does not have the size that it claims"));
        }
        Ok(())
    }
}

fn damaged(file: &str, cause: impl Display) -> Error {
    let what = "the zip archive (such as an .xlsx or .npz file) is damaged or cut short";
    Error::new(file, format_args!("{what} ({cause}); copy or save it again"))
}
