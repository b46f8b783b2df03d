//! The fused product, for points with few features.
//!
//! Rows come in *tiles* of nearby points, cut into *strips* that fill the vector registers. Columns
//! come in *panels*. Distances, exponentials and products with the weights are computed together,
//! and a panel that is out of a tile's reach is skipped.
//!
//! From the top down: `operator` is the [`Product`](crate::product::Product); `products` shares
//! tiles among threads and processes, and `blocks` makes tiles for a single block; `sweep` takes one
//! tile past many panels; `prepare`, `entries` and `multiply` are the inner loops.

mod blocks;
mod context;
mod entries;
mod multiply;
mod operator;
mod order;
mod prepare;
mod products;
mod sizes;
mod sources;
mod sweep;
mod tile;
mod weights;

pub(crate) use operator::Fused;
