//! Whole layers in one call. No result for one example depends on another example.

pub mod attention;
pub mod grams;
pub mod layer_norm;
pub mod lstm;
pub mod products;
