//! The momentum drivers, against their recursions and their rates.

mod rates;
mod recursion;
