//! One operand of a batched product.

/// `count` matrices. A single matrix is broadcast over the whole batch.
#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub values: &'a [f32],
    pub count: usize,
    /// The size of the axis that is not summed: rows on the left, columns on the right.
    pub outer: usize,
    /// Whether the summed axis, the depth, is the contiguous one in memory.
    pub depth_contiguous: bool,
}

impl<'a> Operand<'a> {
    /// A left operand of `m` rows: each matrix is stored as `[m, k]`, or `[k, m]` if transposed.
    pub fn left(values: &'a [f32], count: usize, m: usize, transposed: bool) -> Self {
        Self { values, count, outer: m, depth_contiguous: !transposed || m == 1 }
    }

    /// A right operand of `n` columns: each matrix is stored as `[k, n]`, or `[n, k]` if
    /// transposed.
    pub fn right(values: &'a [f32], count: usize, n: usize, transposed: bool) -> Self {
        Self { values, count, outer: n, depth_contiguous: transposed || n == 1 }
    }

    /// Matrix `index` of the batch, for a depth of `k`.
    pub(crate) fn matrix(&self, index: usize, k: usize) -> &'a [f32] {
        let size = self.outer * k;
        &self.values[if self.count == 1 { 0 } else { index * size }..][..size]
    }
}
