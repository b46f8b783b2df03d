//! Tables, and their way to the matrices that a model is fitted to and applied to.
//!
//! `dialect` and `layout` find out how a text is written, and `delimited` reads its columns
//! (through `plain` where it can); a `frame` has its columns apart already. `grid` is the table
//! itself, whatever its file. `selection` gives its columns their roles and `typing` their kinds,
//! with `times` for dates and `case` for spellings. `training` makes a data set and a `schema` of
//! them, and `inputs` applies that schema to another table. `sparse` features pass all that by.

mod case;
mod column;
mod delimited;
mod dialect;
mod frame;
mod grid;
mod hints;
mod indices;
mod inputs;
mod layout;
mod matching;
mod missing;
mod names;
mod numeric_header;
mod plain;
mod records;
mod schema;
mod selection;
mod sparse;
mod sparse_matrix;
mod times;
mod training;
mod typing;

pub use self::frame::Column;
#[cfg(feature = "binary-formats")]
pub(crate) use self::frame::Dictionary;
pub use self::grid::Table;
pub(crate) use self::hints::{Hints, Sparsity};
pub(crate) use self::indices::{IndexRange, LABEL, STAND_IN, SparseFeatures};
pub use self::inputs::Inputs;
pub use self::missing::Missing;
pub(crate) use self::names::Naming;
pub(crate) use self::schema::Description;
pub use self::schema::Schema;
pub use self::selection::Selection;
pub use self::training::Dataset;
