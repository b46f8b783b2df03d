//! The two directions of a matrix.

/// Whether a call works on the rows of A or on its columns, which are the rows of Aᵀ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// Work on A.
    Rows,
    /// Work on Aᵀ.
    Columns,
}

impl Axis {
    /// The other axis.
    pub fn flip(self) -> Self {
        match self {
            Self::Rows => Self::Columns,
            Self::Columns => Self::Rows,
        }
    }

    /// Leaves a pair as it is for rows and swaps it for columns. Applied to a shape, it gives the
    /// number of lines and their length.
    pub fn orient<T>(self, pair: (T, T)) -> (T, T) {
        let (row, column) = pair;
        match self {
            Self::Rows => (row, column),
            Self::Columns => (column, row),
        }
    }
}
