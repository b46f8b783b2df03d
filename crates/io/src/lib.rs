#![doc = include_str!("../README.md")]

mod atomic;
#[cfg(feature = "binary-formats")]
mod binary;
mod checkpoint;
mod container;
mod date;
mod encoding;
mod error;
mod expansion;
mod gzip;
mod libsvm;
mod limits;
mod market;
mod matrix;
mod model;
mod npy;
mod number;
mod parts;
mod reader;
mod source;
mod table;
mod text;
mod write;

pub use atomic::{check_writable, write_atomically};
pub use checkpoint::{read_checkpoint, write_checkpoint};
pub use date::DateOrder;
pub use error::Error;
pub use matrix::StoredMatrix;
pub use model::{check_storable, read_model, write_model};
pub use number::Decimal;
pub use parts::split_part;
pub use reader::Reader;
pub use table::{Column, Dataset, Inputs, Missing, Schema, Selection, Table};
pub use write::{MatrixFormat, write_predictions, write_predictions_with_deviations};
