//! Numerical building blocks that several kernels share.

pub mod elementary;
pub mod fold;
pub mod matrix;
pub mod row_sums;
pub mod transpose;
