//! The element-wise work that is done on a product while it is still in registers.

use crate::runtime::simd::{FlushToZero, vectorized};

/// What is done to a product before it is stored, in this order.
#[derive(Clone, Copy, Default)]
pub struct Epilogue<'a> {
    /// Adds what `c` holds. Its rows may then overlap.
    pub accumulate: bool,
    /// Adds one number for each column.
    pub bias: Option<&'a [f32]>,
    /// An array that is addressed as `c` is, and what to do with it.
    pub other: Option<(&'a [f32], Combine)>,
    pub relu: bool,
}

/// How the product is combined with `Epilogue::other`.
#[derive(Clone, Copy, PartialEq)]
pub enum Combine {
    Add,
    /// Keeps the product where the other array is positive, and gives zero elsewhere.
    ReluGradient,
}

impl Epilogue<'_> {
    pub const ACCUMULATE: Self = Self { accumulate: true, bias: None, other: None, relu: false };

    /// Applies it, without accumulating, to a whole product of `n` columns that is already stored.
    pub fn apply(self, out: &mut [f32], n: usize) {
        let (_mode, n) = (FlushToZero::new(), if self.bias.is_some() { n } else { out.len() });
        vectorized!(for (i, row) in out.chunks_mut(n).enumerate() {
            self.at(i * n, 0).apply_to_row(row);
        });
    }

    /// As `apply`, within one row.
    #[inline(always)]
    pub fn apply_to_row(self, out: &mut [f32]) {
        if let Some(bias) = self.bias {
            out.iter_mut().zip(bias).for_each(|(sum, bias)| *sum += bias);
        }
        match self.other {
            Some((x, Combine::Add)) => out.iter_mut().zip(x).for_each(|(sum, x)| *sum += x),
            Some((y, Combine::ReluGradient)) => {
                out.iter_mut().zip(y).for_each(|(sum, &y)| *sum = if y > 0.0 { *sum } else { 0.0 })
            }
            None => {}
        }
        if self.relu {
            out.iter_mut().for_each(|sum| *sum = if *sum <= 0.0 { 0.0 } else { *sum });
        }
    }

    /// This epilogue, for a block that starts at element `first` of the result, in column `j`.
    #[inline(always)]
    pub fn at(self, first: usize, j: usize) -> Self {
        let other = self.other.map(|(values, combine)| (&values[first..], combine));
        Self { bias: self.bias.map(|bias| &bias[j..]), other, ..self }
    }

    /// This epilogue, for one of several passes over the depth: each pass after the first
    /// accumulates, and only the last does the rest.
    #[inline(always)]
    pub fn for_pass(self, first: bool, last: bool) -> Self {
        Self { accumulate: self.accumulate || !first, ..if last { self } else { Self::default() } }
    }
}
