//! NumPy's .npy files of one or two dimensions.

use std::io::{self, Write};

use ndarray_npy::WritableElement;
use ndarray_npy::npy::header::{Header, Layout};
use sketchmo_linalg::{MatRef, Matrix};

use crate::error::{Error, quoted};
use crate::limits::Budget;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
const CONVERT: &str = "save it with numpy.save(file, numpy.asarray(data, dtype=float))";

/// The longest header that NumPy itself reads by default.
const HEADER_BYTES: usize = 10_000;
/// The opening brackets in a plain array's header: those of the dictionary and of the shape.
const HEADER_BRACKETS: usize = 2;
/// The rows that are transposed at once, so that those of a C-ordered array stay in the cache.
const BAND: usize = 64;

/// Reads a matrix, or a vector as one column. NaN and infinities are left for the caller to judge.
pub(crate) fn read(file: &str, bytes: &[u8], budget: Budget) -> Result<Matrix, Error> {
    let fail = |problem: String| Error::new(file, problem);
    let array = Array::parse(bytes).map_err(fail)?;
    let element = array.element().map_err(fail)?;
    let (rows, columns) = array.matrix_shape().map_err(fail)?;
    array.check_length(element).map_err(fail)?;
    budget.allow_dense(file, rows, columns, 1)?;

    let by_columns = array.header.layout.is_fortran();
    let row_stride = if by_columns { 1 } else { columns };
    let column_stride = if by_columns { rows } else { 1 };
    let mut matrix = Matrix::zeros(rows, columns);
    for top in (0..rows).step_by(BAND) {
        for j in 0..columns {
            for i in top..rows.min(top + BAND) {
                matrix[(i, j)] = element.at(array.data, i * row_stride + j * column_stride);
            }
        }
    }
    Ok(matrix)
}

/// An array of any number of dimensions.
#[cfg(feature = "binary-formats")]
pub(crate) struct Flat {
    pub shape: Vec<usize>,
    /// In C order.
    pub values: Vec<f64>,
}

/// Reads an array of any shape, which may be empty.
#[cfg(feature = "binary-formats")]
pub(crate) fn read_flat(file: &str, bytes: &[u8], budget: Budget) -> Result<Flat, Error> {
    let fail = |problem: String| Error::new(file, problem);
    let array = Array::parse(bytes).map_err(fail)?;
    let element = array.element().map_err(fail)?;
    array.check_length(element).map_err(fail)?;
    let count = array.data.len() / element.bytes;
    budget.allow_dense(file, count, 1, 2)?;

    // In Fortran order the first index runs fastest, so an element's indices count the other way.
    let Header { shape, layout, .. } = array.header;
    let stored_at = |mut place: usize| {
        if !layout.is_fortran() {
            return place;
        }
        let mut stored = 0;
        for side in shape.iter().rev() {
            stored = stored * side + place % side;
            place /= side;
        }
        stored
    };
    let values = (0..count).map(|place| element.at(array.data, stored_at(place))).collect();
    Ok(Flat { shape, values })
}

/// Reads an array that holds one word of ASCII, as bytes or in UTF-32.
#[cfg(feature = "binary-formats")]
pub(crate) fn read_word(file: &str, bytes: &[u8]) -> Result<String, Error> {
    let array = Array::parse(bytes).map_err(|problem| Error::new(file, problem))?;
    Ok(array.data.iter().filter(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect())
}

/// The number whose bits in half precision are these.
pub(crate) fn half(bits: u16) -> f64 {
    half::f16::from_bits(bits).to_f64()
}

/// A file, divided into its header and the bytes of its elements.
struct Array<'a> {
    header: Header,
    data: &'a [u8],
}

impl<'a> Array<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, String> {
        // After the major and minor version comes the length of the header, in 2 or 4 bytes.
        let (length, rest) = match bytes.strip_prefix(MAGIC) {
            Some(&[1, _, a, b, ref rest @ ..]) => (u32::from_le_bytes([a, b, 0, 0]), rest),
            Some(&[2 | 3, _, a, b, c, d, ref rest @ ..]) => {
                (u32::from_le_bytes([a, b, c, d]), rest)
            }
            _ => {
                return Err(
                    "the file does not start as a .npy file of version 1, 2 or 3 does".into()
                );
            }
        };
        let (text, data) =
            rest.split_at_checked(length as usize).ok_or("the .npy header is cut short")?;

        // The library's parser backtracks on nested brackets, which a plain array never has.
        let brackets = text.iter().filter(|byte| b"{[(".contains(byte)).count();
        if brackets > HEADER_BRACKETS || text.len() > HEADER_BYTES {
            return Err(format!("the array has named fields or a damaged header; {CONVERT}"));
        }

        let preamble = &bytes[..bytes.len() - rest.len()];
        let plain = [preamble, &without_python_2_marks(text)].concat();
        let header =
            Header::from_reader(&mut &plain[..]).map_err(|_| "the .npy header is damaged")?;
        Ok(Self { header, data })
    }

    fn descriptor(&self) -> &str {
        self.header.type_descriptor.as_string().map_or("", String::as_str)
    }

    fn element(&self) -> Result<Element, String> {
        Element::described_by(self.descriptor()).ok_or_else(|| {
            let descriptor = quoted(self.descriptor());
            format!("the array's type is {descriptor}, not real numbers; {CONVERT}")
        })
    }

    fn matrix_shape(&self) -> Result<(usize, usize), String> {
        let (rows, columns) = match self.header.shape[..] {
            [] => (1, 1),
            [rows] => (rows, 1),
            [rows, columns] => (rows, columns),
            ref shape => {
                return Err(format!("the array has {} dimensions, not 1 or 2", shape.len()));
            }
        };
        if rows == 0 || columns == 0 {
            return Err(format!("the array is empty ({rows} × {columns})"));
        }
        Ok((rows, columns))
    }

    /// Fails unless the data hold just the elements that the header promises.
    fn check_length(&self, element: Element) -> Result<(), String> {
        let shape = &self.header.shape;
        let promised = shape.iter().try_fold(element.bytes, |bytes, &side| bytes.checked_mul(side));
        if promised == Some(self.data.len()) {
            return Ok(());
        }

        let mut sides: Vec<_> = shape.iter().map(usize::to_string).collect();
        sides.resize(sides.len().max(2), "1".to_owned());
        Err(format!(
            "the header promises {} numbers of {} bytes, but {} bytes follow",
            sides.join(" × "),
            element.bytes,
            self.data.len()
        ))
    }
}

/// Blanks the `L` of a long integer and the `u` of a Unicode string, as in `(4L, 4L)` and `u'<f8'`.
fn without_python_2_marks(header: &[u8]) -> Vec<u8> {
    let mut plain = header.to_vec();
    for at in 1..header.len() {
        match header[at - 1..=at] {
            [b'0'..=b'9', b'L' | b'l'] => plain[at] = b' ',
            [b'u', b'\''] => plain[at - 1] = b' ',
            _ => {}
        }
    }
    plain
}

/// How an array stores one number.
#[derive(Clone, Copy)]
struct Element {
    bytes: usize,
    decode: fn(&[u8]) -> f64,
}

impl Element {
    /// The element of a type such as `<f8`: a byte order, a kind and a size.
    fn described_by(descriptor: &str) -> Option<Self> {
        let (order, code) = descriptor.split_at_checked(1)?;
        let big_endian = match order {
            ">" => true,
            "<" | "|" => false,
            "=" => cfg!(target_endian = "big"),
            _ => return None,
        };

        macro_rules! element {
            ($type:ty) => {
                Self {
                    bytes: size_of::<$type>(),
                    decode: if big_endian {
                        |bytes| <$type>::from_be_bytes(leading(bytes)) as f64
                    } else {
                        |bytes| <$type>::from_le_bytes(leading(bytes)) as f64
                    },
                }
            };
        }
        Some(match code {
            "f8" => element!(f64),
            "f4" => element!(f32),
            "f2" if big_endian => {
                Self { bytes: 2, decode: |b| half(u16::from_be_bytes(leading(b))) }
            }
            "f2" => Self { bytes: 2, decode: |b| half(u16::from_le_bytes(leading(b))) },
            "i8" => element!(i64),
            "i4" => element!(i32),
            "i2" => element!(i16),
            "i1" => element!(i8),
            "u8" => element!(u64),
            "u4" => element!(u32),
            "u2" => element!(u16),
            "u1" | "b1" => element!(u8),
            _ => return None,
        })
    }

    fn at(self, data: &[u8], index: usize) -> f64 {
        (self.decode)(&data[index * self.bytes..][..self.bytes])
    }
}

fn leading<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|i| bytes[i])
}

/// Writes one column as a vector, and several as a matrix in C order.
pub(crate) fn write(out: &mut dyn Write, matrix: MatRef<'_, f64>) -> io::Result<()> {
    let shape = match matrix.shape() {
        (rows, 1) => vec![rows],
        (rows, columns) => vec![rows, columns],
    };
    let header =
        Header { type_descriptor: f64::type_descriptor(), layout: Layout::Standard, shape };
    out.write_all(&header.to_bytes().map_err(io::Error::other)?)?;

    let mut values = matrix.row_iter().flat_map(|row| row.iter());
    values.try_for_each(|value| out.write_all(&value.to_ne_bytes()))
}
