//! The product by matrix multiplication, for points with many features, dense or sparse.
//!
//! Every built-in kernel is a function of one number u, and u has an expansion in a term for each
//! point and a sum G over the features that two points share:
//!
//! | metric | u | a point's term t | G |
//! |---|---|---|---|
//! | squared distance | tᵢ + tⱼ − 2G | ‖x‖² | x·y |
//! | absolute distance | tᵢ + tⱼ − 2G | ‖x‖₁ | Σ min(\|x\|, \|y\|), where the signs agree |
//! | inner product about a centre μ | tᵢ + tⱼ + G + constant | ½μ·μ − μ·x | x·y |
//!
//! The features that many points have give their part of G by a dense matrix product, and the
//! others through an inverted index. Where a distance has lost digits to cancellation, it is
//! computed again from the differences.
//!
//! From the top down: `operator` is the [`Product`](crate::product::Product); `products` shares
//! tiles among threads, and `linear` multiplies without forming any; `tile` computes entries, with
//! `index` for the sparse part; `side` holds a set of points in the coordinates of a `frame`.

mod frame;
mod index;
mod linear;
mod operator;
mod products;
mod side;
mod tile;

pub(crate) use operator::Expanded;
