//! NumPy's .npy files of one or two dimensions.

use std::io::{self, Write};

use ndarray_npy::WritableElement;
use ndarray_npy::npy::header::{Header, Layout};
use sketchmo_linalg::{MatRef, Matrix};

use crate::Error;
use crate::error::quoted;
use crate::limits::Budget;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
const CONVERT: &str = "save it with numpy.save(file, numpy.asarray(data, dtype=float))";

/// Reads a matrix, or a vector as one column. NaN and infinities are left for the caller to judge.
pub(crate) fn read(file: &str, bytes: &[u8], budget: Budget) -> Result<Matrix, Error> {
    let (header, data) = header(bytes).map_err(|problem| Error::new(file, problem))?;
    let descriptor = header.type_descriptor.as_string().map_or("", String::as_str);
    let Some((width, decode)) = decoder(descriptor) else {
        let descriptor = quoted(descriptor);
        let problem = format!("the array's type is {descriptor}, not real numbers; {CONVERT}");
        return Err(Error::new(file, problem));
    };
    let (rows, columns) = match header.shape[..] {
        [] => (1, 1),
        [rows] => (rows, 1),
        [rows, columns] => (rows, columns),
        _ => {
            let count = header.shape.len();
            return Err(Error::new(file, format!("the array has {count} dimensions, not 1 or 2")));
        }
    };
    if rows == 0 || columns == 0 {
        return Err(Error::new(file, format_args!("the array is empty ({rows} × {columns})")));
    }
    if (rows as u128 * columns as u128).saturating_mul(width as u128) != data.len() as u128 {
        let problem = format!(
            "the header promises {rows} × {columns} numbers of {width} bytes, but {} bytes follow",
            data.len()
        );
        return Err(Error::new(file, problem));
    }
    budget.allow_dense(file, (rows, columns), 1)?;
    let (down, across) = if header.layout.is_fortran() { (1, rows) } else { (columns, 1) };
    let mut matrix = Matrix::zeros(rows, columns);
    // In bands of rows, so that transposing a C-ordered array stays in the cache.
    for top in (0..rows).step_by(64) {
        for j in 0..columns {
            for i in top..rows.min(top + 64) {
                matrix[(i, j)] = decode(&data[(i * down + j * across) * width..][..width]);
            }
        }
    }
    Ok(matrix)
}

/// The header and the bytes after it.
fn header(bytes: &[u8]) -> Result<(Header, &[u8]), String> {
    let (start, length) = match bytes.strip_prefix(MAGIC) {
        Some(&[1, _, a, b, ..]) => (10, u32::from_le_bytes([a, b, 0, 0])),
        Some(&[2 | 3, _, a, b, c, d, ..]) => (12, u32::from_le_bytes([a, b, c, d])),
        _ => return Err("the file does not start as a .npy file of version 1, 2 or 3 does".into()),
    };
    let text = bytes[start..].get(..length as usize).ok_or("the .npy header is cut short")?;
    // The library's parser backtracks on nested brackets, which a plain array's header never has.
    if text.iter().filter(|byte| b"{[(".contains(byte)).count() > 2 || length > 10_000 {
        return Err(format!("the array has named fields or a damaged header; {CONVERT}"));
    }
    let mut rest = bytes;
    let header = Header::from_reader(&mut rest).map_err(|_| "the .npy header is damaged")?;
    Ok((header, rest))
}

type Decode = fn(&[u8]) -> f64;

/// The width of an element and its conversion, for a type such as `<f8`.
fn decoder(descriptor: &str) -> Option<(usize, Decode)> {
    let (order, code) = descriptor.split_at_checked(1)?;
    macro_rules! of {
        ($type:ty) => {{
            const WIDTH: usize = size_of::<$type>();
            let decode: Decode = match order {
                ">" => |bytes| <$type>::from_be_bytes(std::array::from_fn(|i| bytes[i])) as f64,
                "<" | "|" => {
                    |bytes| <$type>::from_le_bytes(std::array::from_fn(|i| bytes[i])) as f64
                }
                _ => return None,
            };
            Some((WIDTH, decode))
        }};
    }
    match code {
        "f8" => of!(f64),
        "f4" => of!(f32),
        "i8" => of!(i64),
        "i4" => of!(i32),
        "i2" => of!(i16),
        "i1" => of!(i8),
        "u8" => of!(u64),
        "u4" => of!(u32),
        "u2" => of!(u16),
        "u1" | "b1" => of!(u8),
        _ => None,
    }
}

/// Writes one column as a vector, and several as a matrix in C order.
pub(crate) fn write(out: &mut dyn Write, matrix: MatRef<'_, f64>) -> io::Result<()> {
    let shape = match matrix.shape() {
        (rows, 1) => vec![rows],
        (rows, columns) => vec![rows, columns],
    };
    let header =
        Header { type_descriptor: f64::type_descriptor(), layout: Layout::Standard, shape };
    let header = header.to_bytes().map_err(io::Error::other)?;
    out.write_all(&header)?;
    let mut values = matrix.row_iter().flat_map(|row| row.iter());
    values.try_for_each(|value| out.write_all(&value.to_ne_bytes()))
}
