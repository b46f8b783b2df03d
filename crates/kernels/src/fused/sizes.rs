//! The sizes of the pieces in which the fused product works.

/// The most rows in a tile.
pub(super) const TILE: usize = 256;
/// The number of columns that are prepared for a tile at once.
pub(super) const PANEL: usize = 64;
/// The distance between features in a prepared panel: not a power of two, to use every cache set.
pub(super) const STRIDE: usize = PANEL + 16;
/// The number of columns in a block of registers.
pub(super) const GROUP: usize = 4;
/// The most vectors in each column of a block of registers.
pub(super) const TALLEST: usize = 4;
/// The lines in a strip of stored entries: not a power of two either.
pub(super) const ENTRY_COLUMNS: usize = PANEL + GROUP;
