//! The layout that models and checkpoints share: a safetensors file with a version and a checksum.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use safetensors::{Dtype, SafeTensors, View};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use xxhash_rust::xxh64::xxh64;

use crate::error::{Error, quoted};
use crate::limits::Budget;
use crate::source::Source;

/// The only key of the safetensors metadata. With one key, equal content gives equal bytes.
const KEY: &str = "sketchmo";
/// The tensor with the XXH64 of all bytes before it. Bytes are stored after wider types.
const CHECKSUM: &str = "checksum";
const CHECKSUM_BYTES: usize = size_of::<u64>();
/// A safetensors file starts with the length of its JSON header.
const HEADER_START: usize = size_of::<u64>();
/// The longest header that safetensors writes or reads.
pub(crate) const HEADER_LIMIT: usize = 100_000_000;
/// More than a header takes besides its content: the envelope, and the list of the arrays.
const HEADER_OVERHEAD: usize = 4096;

/// A kind of file, in one version.
#[derive(Clone, Copy)]
pub(crate) struct Format {
    pub name: &'static str,
    pub version: u64,
}

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    format: String,
    version: u64,
    content: T,
}

/// An array of `f64` in C order.
pub(crate) struct Array<'a> {
    pub shape: Vec<usize>,
    pub values: Cow<'a, [f64]>,
}

impl<'a> Array<'a> {
    pub fn vector(values: &'a [f64]) -> Self {
        Self { shape: vec![values.len()], values: values.into() }
    }
}

pub(crate) type Arrays<'a> = BTreeMap<String, Array<'a>>;

enum Tensor<'a> {
    Numbers(&'a Array<'a>),
    /// Zeros, which keep the place of the checksum.
    Checksum,
}

impl View for Tensor<'_> {
    fn dtype(&self) -> Dtype {
        match self {
            Self::Numbers(_) => Dtype::F64,
            Self::Checksum => Dtype::U8,
        }
    }

    fn shape(&self) -> &[usize] {
        match self {
            Self::Numbers(array) => &array.shape,
            Self::Checksum => &[CHECKSUM_BYTES],
        }
    }

    fn data(&self) -> Cow<'_, [u8]> {
        match self {
            Self::Numbers(array) => array.values.iter().flat_map(|x| x.to_le_bytes()).collect(),
            Self::Checksum => Cow::Borrowed(&[0; CHECKSUM_BYTES]),
        }
    }

    fn data_len(&self) -> usize {
        match self {
            Self::Numbers(array) => size_of_val(&*array.values),
            Self::Checksum => CHECKSUM_BYTES,
        }
    }
}

pub(crate) fn write(
    out: &mut dyn Write,
    format: Format,
    content: impl Serialize,
    arrays: &Arrays<'_>,
) -> io::Result<()> {
    let envelope = Envelope { format: format.name.to_owned(), version: format.version, content };
    let metadata = HashMap::from([(KEY.to_owned(), serde_json::to_string(&envelope)?)]);
    let numbers = arrays.iter().map(|(name, array)| (name.as_str(), Tensor::Numbers(array)));
    let tensors = numbers.chain([(CHECKSUM, Tensor::Checksum)]);
    let bytes = safetensors::serialize(tensors, Some(metadata)).map_err(io::Error::other)?;

    let covered = &bytes[..bytes.len() - CHECKSUM_BYTES];
    out.write_all(covered)?;
    out.write_all(&checksum(covered))
}

/// The most bytes that the header of a file with this content takes.
pub(crate) fn header_bytes(content: impl Serialize) -> serde_json::Result<usize> {
    // The content is JSON inside a string of the header's JSON, and so is escaped twice.
    let escaped = serde_json::to_string(&serde_json::to_string(&content)?)?;
    Ok(escaped.len() + HEADER_OVERHEAD)
}

/// Reads the content and the arrays of a file in the format `newest`, or in an earlier version.
pub(crate) fn read<T: DeserializeOwned>(
    path: &Path,
    newest: Format,
) -> Result<(T, Arrays<'static>), Error> {
    let Source { name: file, bytes } = Source::open(path, Budget::default())?;
    let kind = newest.name;
    let envelope = envelope(&file, &bytes, kind)?;
    let is_right_kind = envelope.format == kind;

    // Before the checksum, which a later version may compute in another way.
    if is_right_kind && envelope.version > newest.version {
        let problem = format!(
            "the file has format version {}, and this sketchmo reads up to {}; use a newer \
             sketchmo",
            envelope.version, newest.version
        );
        return Err(Error::new(&file, problem));
    }

    let is_intact =
        bytes.split_last_chunk().is_some_and(|(covered, sum)| checksum(covered) == *sum);
    if !is_intact {
        return Err(damaged(&file, "its checksum does not match"));
    }
    if !is_right_kind {
        let found = quoted(&envelope.format);
        return Err(Error::new(&file, format_args!("the file holds a {found}, not a {kind}")));
    }

    let content = serde_json::from_value(envelope.content.unwrap_or_default())
        .map_err(|error| damaged(&file, error))?;

    // The arrays, and what the caller makes of them.
    Budget::default().allow(&file, format_args!("the {kind}"), 2 * bytes.len() as u128)?;
    Ok((content, arrays(&file, &bytes)?))
}

/// The metadata of a file that should be a `kind`.
fn envelope(file: &str, bytes: &[u8], kind: &str) -> Result<Envelope<Option<Value>>, Error> {
    let foreign = || Error::new(file, format_args!("this is not a sketchmo {kind}"));
    let has_json_header = bytes.get(HEADER_START..).is_some_and(|rest| rest.starts_with(b"{\""));
    if !has_json_header {
        return Err(foreign());
    }

    let (_, header) = SafeTensors::read_metadata(bytes)
        .map_err(|_| damaged(file, "it is cut short, or its header is garbled"))?;
    let json = header.metadata().as_ref().and_then(|metadata| metadata.get(KEY));
    serde_json::from_str(json.ok_or_else(foreign)?).map_err(|error| damaged(file, error))
}

fn arrays(file: &str, bytes: &[u8]) -> Result<Arrays<'static>, Error> {
    let tensors = SafeTensors::deserialize(bytes).map_err(|error| damaged(file, error))?;

    let mut arrays = Arrays::new();
    for (name, tensor) in tensors.iter().filter(|(_, tensor)| tensor.dtype() == Dtype::F64) {
        let (numbers, _) = tensor.data().as_chunks();
        let values = numbers.iter().map(|bytes| f64::from_le_bytes(*bytes)).collect();
        arrays.insert(name.to_owned(), Array { shape: tensor.shape().to_vec(), values });
    }
    Ok(arrays)
}

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    xxh64(bytes, 0).to_le_bytes()
}

pub(crate) fn damaged(file: impl Display, cause: impl Display) -> Error {
    Error::new(file, format_args!("the file is damaged ({cause}); restore it or make it again"))
}
