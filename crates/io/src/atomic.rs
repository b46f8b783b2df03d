//! Writing a file so that it is either whole or as it was before.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::NamedTempFile;

use crate::error::Error;

const BUFFER_BYTES: usize = 1 << 16;
/// These lead to whatever the shell opened, which must not be replaced.
const STREAMS: [&str; 3] = ["/dev/stdout", "/dev/stderr", "/dev/fd"];

/// Gives `content` a temporary file beside `path`, and renames it once it is safely on disk. A
/// failure or a kill leaves the previous file whole.
///
/// A name that ends in `.gz` is compressed. A symbolic link is followed, and a device or a pipe is
/// written to directly.
///
/// # Errors
///
/// If `content` fails, or the file cannot be created, written or renamed.
pub fn write_atomically(
    path: impl AsRef<Path>,
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let path = path.as_ref();
    let compress = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
    replace(path, |file| fill(file, compress, content)).map_err(|cause| Error::writing(path, cause))
}

fn replace(path: &Path, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let Some(target) = replaceable(path)? else {
        return fill(&OpenOptions::new().append(true).open(path)?);
    };

    let temporary = temporary_beside(&target)?;
    fill(temporary.as_file())?;
    temporary.as_file().sync_all()?;
    temporary.persist(&target)?;

    // Makes the new name durable too. Not every system can open a folder.
    let _ = File::open(folder_of(&target)).and_then(|folder| folder.sync_all());
    Ok(())
}

fn fill(
    file: &File,
    compress: bool,
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(BUFFER_BYTES, file);
    if compress {
        let mut packer = BufWriter::new(GzEncoder::new(&mut out, Compression::default()));
        content(&mut packer)?;
        packer.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?;
    } else {
        content(&mut out)?;
    }
    out.flush()
}

/// Fails now if [`write_atomically`] could not create `path` later. It changes nothing.
///
/// # Errors
///
/// If `path` is a folder or a read-only file, or its folder is absent or cannot be written.
pub fn check_writable(path: impl AsRef<Path>) -> Result<(), Error> {
    let path = path.as_ref();
    let check = || replaceable(path)?.map(|target| temporary_beside(&target)).transpose();
    check().map(drop).map_err(|cause| Error::writing(path, cause))
}

/// The regular file, present or not, that `path` leads to; `None` for a device or a pipe.
fn replaceable(path: &Path) -> io::Result<Option<PathBuf>> {
    if STREAMS.iter().any(|stream| path.starts_with(stream)) {
        return Ok(None);
    }

    let folder = || io::Error::new(ErrorKind::IsADirectory, "it is a folder; give a file's name");
    match fs::metadata(path) {
        Ok(found) if found.is_dir() => Err(folder()),
        Ok(found) if !found.is_file() => Ok(None),
        Ok(found) if found.permissions().readonly() => {
            Err(io::Error::new(ErrorKind::PermissionDenied, "the file is read-only"))
        }
        Ok(_) => fs::canonicalize(path).map(Some),
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cause),
        Err(_) if path.to_string_lossy().ends_with(std::path::is_separator) => Err(folder()),
        Err(cause) if path.file_name().is_none() => Err(cause),
        Err(_) => match fs::read_link(path) {
            Ok(link) => replaceable(&folder_of(path).join(link)),
            Err(_) => Ok(Some(path.to_owned())),
        },
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A new file with the permissions of `target`, or with those of any new file if there is none.
fn temporary_beside(target: &Path) -> io::Result<NamedTempFile> {
    let folder = folder_of(target);
    if !folder.is_dir() {
        let problem = format!("the folder {} does not exist", folder.display());
        return Err(io::Error::new(ErrorKind::NotFound, problem));
    }

    let mut builder = tempfile::Builder::new();
    let temporary = builder
        .prefix(".sketchmo-")
        .suffix(".tmp")
        .make_in(folder, |path| File::create_new(path))?;

    if let Ok(previous) = fs::metadata(target) {
        // Some file systems have no permissions to set.
        let _ = temporary.as_file().set_permissions(previous.permissions());
    }
    Ok(temporary)
}
