//! The exported functions that each do several operations in one call. In those that take a batch,
//! no result for one example depends on another example.

pub mod attention;
pub mod blt_noise;
pub mod cross_entropy;
pub mod grams;
pub mod layer_norm;
pub mod lstm;
pub mod products;
