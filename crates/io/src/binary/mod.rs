//! The formats that need large libraries: Parquet, Excel workbooks and NumPy's .npz archives.
//!
//! Each becomes what the plainer formats become, so that a table means the same in all of them.

mod archive;
mod codec;
mod iso;
mod npz;
mod open;
mod pages;
mod parquet;
mod parquet_claims;
mod parquet_column;
mod sheet;
mod shield;
mod sparse;
mod workbook;

pub(crate) use self::open::{Opened, open};
