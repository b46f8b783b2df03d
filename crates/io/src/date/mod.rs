//! Dates and times as people and programs spell them, as numbers of days.
//!
//! `tokens` splits a cell, `clock` takes the time of day and its zone out of it, and `calendar`
//! reads what is left as a date. `moment` puts them together.

mod calendar;
mod clock;
mod moment;
mod tokens;

pub use self::calendar::DateOrder;
pub(crate) use self::calendar::{Year, is_compact_date};
pub(crate) use self::moment::{Axis, Moment, resembles_date};
