//! The low-rank factor A ≈ FFᵀ, and the deflation that it gives.

mod deflated;
mod factor;
mod fetched;
mod panel;

pub use deflated::Deflated;
pub use factor::LowRank;
pub use fetched::Fetched;
