//! The layouts that `scipy.sparse.save_npz` writes: CSR, CSC, BSR, COO and DIA.

use std::fmt::Display;

use sketchmo_linalg::Sparse;

use super::archive::Archive;
use crate::error::{Error, quoted};
use crate::limits::{self, Budget};
use crate::npy::{self, Flat};

/// A row, a column and a value.
type Triplet = (usize, usize, f64);

pub(super) fn recognise(arrays: &[&str]) -> bool {
    ["format", "shape", "data"].iter().all(|name| arrays.contains(name))
}

pub(super) fn read(archive: &mut Archive<'_>, budget: Budget) -> Result<Sparse, Error> {
    let file = archive.file;
    let format = npy::read_word(file, &archive.read("format.npy")?)?;
    let mut arrays = Arrays { archive, budget };

    let shape = arrays.indices("shape")?;
    let (rows, columns) = match shape[..] {
        [length] => (length, 1),
        [rows, columns] => (rows, columns),
        _ => return Err(Error::new(file, "the sparse array does not have 1 or 2 dimensions")),
    };
    limits::check_sides(rows as u64, columns as u64)
        .map_err(|problem| Error::new(file, problem))?;
    arrays.archive.allow_claim(limits::SPARSE_SIDE_BYTES * (rows + columns) as u128)?;
    let data = arrays.numbers("data")?;
    budget.allow_sparse(file, rows, columns, data.values.len())?;

    // SciPy compresses a vector as one row, and here it is one column.
    let is_vector = shape.len() == 1;
    let triplets = match format.as_str() {
        "csr" if is_vector => transposed(arrays.compressed(1, &data)?),
        "csr" | "bsr" => arrays.compressed(rows, &data)?,
        "csc" => transposed(arrays.compressed(columns, &data)?),
        "coo" => arrays.coordinates(&data, is_vector)?,
        "dia" => arrays.diagonals(rows, columns, &data)?,
        other => {
            let problem = format!("the sparse layout {} is unknown; save it as CSR", quoted(other));
            return Err(Error::new(file, problem));
        }
    };
    Sparse::from_triplets(rows, columns, &triplets).map_err(|error| Error::new(file, error))
}

fn transposed(triplets: Vec<Triplet>) -> Vec<Triplet> {
    triplets.into_iter().map(|(i, j, value)| (j, i, value)).collect()
}

/// The arrays of one matrix.
struct Arrays<'a, 'file> {
    archive: &'a mut Archive<'file>,
    budget: Budget,
}

impl Arrays<'_, '_> {
    fn damaged(&self, cause: impl Display) -> Error {
        let problem = format!("the sparse matrix is damaged ({cause}); save it again");
        Error::new(self.archive.file, problem)
    }

    fn numbers(&mut self, name: &str) -> Result<Flat, Error> {
        let bytes = self.archive.read(&format!("{name}.npy"))?;
        npy::read_flat(self.archive.file, &bytes, self.budget)
    }

    fn indices(&mut self, name: &str) -> Result<Vec<usize>, Error> {
        let values = self.numbers(name)?.values;
        if !values.iter().all(|&value| value >= 0.0 && value.fract() == 0.0) {
            return Err(self.damaged(format_args!("{name} holds a negative number or a fraction")));
        }
        Ok(values.into_iter().map(|value| value as usize).collect())
    }

    /// Compressed rows of blocks, which are single entries unless `data` has three dimensions.
    fn compressed(&mut self, rows: usize, data: &Flat) -> Result<Vec<Triplet>, Error> {
        let [blocks, height, width] = match data.shape[..] {
            [entries] => [entries, 1, 1],
            [blocks, height @ (1..), width @ (1..)] => [blocks, height, width],
            _ => return Err(self.damaged("data has the wrong shape")),
        };
        let starts = self.indices("indptr")?;
        let block_columns = self.indices("indices")?;
        let starts_are_sound = starts.len() == rows / height + 1
            && starts[0] == 0
            && starts.is_sorted()
            && starts[starts.len() - 1] <= blocks;
        if !starts_are_sound || block_columns.len() != blocks {
            return Err(self.damaged("indptr and indices do not fit its shape and data"));
        }

        let mut triplets = Vec::with_capacity(data.values.len());
        for (block_row, range) in starts.windows(2).enumerate() {
            for (block, block_column) in (range[0]..).zip(&block_columns[range[0]..range[1]]) {
                let values = &data.values[block * height * width..][..height * width];
                let left = block_column.saturating_mul(width);
                for (place, &value) in values.iter().enumerate() {
                    let row = block_row * height + place / width;
                    triplets.push((row, left.saturating_add(place % width), value));
                }
            }
        }
        Ok(triplets)
    }

    fn coordinates(&mut self, data: &Flat, is_vector: bool) -> Result<Vec<Triplet>, Error> {
        let entries = data.values.len();

        // All rows and then all columns. A vector has one index, which SciPy may call the column.
        let has_coords = self.archive.names().iter().any(|name| name == "coords.npy");
        let mut indices = match (has_coords, is_vector) {
            (true, _) => self.indices("coords")?,
            (false, true) => self.indices("col")?,
            (false, false) => [self.indices("row")?, self.indices("col")?].concat(),
        };
        if is_vector {
            indices.resize(indices.len() + entries, 0);
        }
        if indices.len() != 2 * entries {
            return Err(self.damaged("its indices and its data differ in length"));
        }

        let triplet = |k: usize| (indices[k], indices[entries + k], data.values[k]);
        Ok((0..entries).map(triplet).collect())
    }

    /// Entry j of the diagonal with offset k is at (j − k, j), if that is in the matrix.
    fn diagonals(
        &mut self,
        rows: usize,
        columns: usize,
        data: &Flat,
    ) -> Result<Vec<Triplet>, Error> {
        let offsets = self.numbers("offsets")?.values;
        let length = match data.shape[..] {
            [count, length] if count == offsets.len() => length,
            _ => return Err(self.damaged("offsets and data do not fit each other")),
        };

        let mut triplets = Vec::new();
        for (diagonal, &offset) in offsets.iter().enumerate() {
            let values = &data.values[diagonal * length..][..length.min(columns)];
            for (j, &value) in values.iter().enumerate() {
                let i = j as f64 - offset;
                if value != 0.0 && (0.0..rows as f64).contains(&i) {
                    triplets.push((i as usize, j, value));
                }
            }
        }
        Ok(triplets)
    }
}
