//! Likelihoods, learning and variances, against dense calculations.

mod learning;
mod likelihood;
mod variances;
