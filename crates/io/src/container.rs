//! The layout that models and checkpoints share: a safetensors file with a version and a checksum.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use safetensors::{Dtype, SafeTensors, View};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh64::xxh64;

use crate::Error;
use crate::error::quoted;
use crate::limits::Budget;
use crate::source::Source;

/// The version that is written, and the newest that is read.
const VERSION: u64 = 1;
/// The only key of the safetensors metadata. With one key, equal content gives equal bytes.
const KEY: &str = "sketchmo";
/// The tensor with the XXH64 of all bytes before it. Bytes are stored after wider types.
const CHECKSUM: &str = "checksum";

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
    Checksum,
}

impl View for Tensor<'_> {
    fn dtype(&self) -> Dtype {
        if matches!(self, Self::Checksum) { Dtype::U8 } else { Dtype::F64 }
    }

    fn shape(&self) -> &[usize] {
        if let Self::Numbers(array) = self { &array.shape } else { &[8] }
    }

    fn data(&self) -> Cow<'_, [u8]> {
        let Self::Numbers(array) = self else { return Cow::Borrowed(&[0; 8]) };
        array.values.iter().flat_map(|value| value.to_le_bytes()).collect()
    }

    fn data_len(&self) -> usize {
        if let Self::Numbers(array) = self { 8 * array.values.len() } else { 8 }
    }
}

pub(crate) fn write(
    out: &mut dyn Write,
    format: &str,
    content: impl Serialize,
    arrays: &Arrays<'_>,
) -> io::Result<()> {
    let envelope = Envelope { format: format.to_owned(), version: VERSION, content };
    let metadata = HashMap::from([(KEY.to_owned(), serde_json::to_string(&envelope)?)]);
    let tensors = arrays.iter().map(|(name, array)| (name.as_str(), Tensor::Numbers(array)));
    let bytes =
        safetensors::serialize(tensors.chain([(CHECKSUM, Tensor::Checksum)]), Some(metadata));
    let bytes = bytes.map_err(io::Error::other)?;
    let covered = &bytes[..bytes.len() - 8];
    out.write_all(covered)?;
    out.write_all(&xxh64(covered, 0).to_le_bytes())
}

pub(crate) fn read<T: DeserializeOwned>(
    path: &Path,
    format: &str,
) -> Result<(T, Arrays<'static>), Error> {
    let Source { name, bytes } = Source::open(path, Budget::default())?;
    let foreign = || Error::new(&name, format_args!("this is not a sketchmo {format}"));
    if !bytes.get(8..).is_some_and(|header| header.starts_with(b"{\"")) {
        return Err(foreign());
    }
    let (_, header) = SafeTensors::read_metadata(&bytes)
        .map_err(|_| damaged(&name, "it is cut short, or its header is garbled"))?;
    let envelope =
        header.metadata().as_ref().and_then(|metadata| metadata.get(KEY)).ok_or_else(foreign)?;
    let envelope: Envelope<Option<serde_json::Value>> =
        serde_json::from_str(envelope).map_err(|error| damaged(&name, error))?;
    // Before the checksum, which a later version may compute in another way.
    if envelope.version > VERSION {
        let version = envelope.version;
        let problem = format!(
            "the file has format version {version}, and this sketchmo reads up to {VERSION}; use a newer sketchmo"
        );
        return Err(Error::new(&name, problem));
    }
    if bytes.split_last_chunk().is_none_or(|(covered, sum)| xxh64(covered, 0).to_le_bytes() != *sum)
    {
        return Err(damaged(&name, "its checksum does not match"));
    }
    if envelope.format != format {
        let found = quoted(&envelope.format);
        return Err(Error::new(&name, format_args!("the file holds a {found}, not a {format}")));
    }
    let content = serde_json::from_value(envelope.content.unwrap_or_default())
        .map_err(|error| damaged(&name, error))?;

    Budget::default().allow(&name, format_args!("the {format}"), 2 * bytes.len() as u128)?;
    let tensors = SafeTensors::deserialize(&bytes).map_err(|error| damaged(&name, error))?;
    let numbers = tensors.iter().filter(|(_, tensor)| tensor.dtype() == Dtype::F64);
    let arrays = numbers.map(|(name, tensor)| {
        let values = tensor.data().as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes));
        (name.to_owned(), Array { shape: tensor.shape().to_vec(), values: values.collect() })
    });
    Ok((content, arrays.collect()))
}

pub(crate) fn damaged(file: impl Display, cause: impl Display) -> Error {
    Error::new(file, format_args!("the file is damaged ({cause}); restore it or make it again"))
}
