//! Tables of offsets, by which a product addresses its left operand and its result.
//!
//! Invariant: a table never decreases. So a product checks only the last offset of each table
//! against its arrays, and the microkernel then reads and writes with no further bounds checks.

/// An owned table.
pub struct OffsetTable(Vec<usize>);

impl OffsetTable {
    /// # Panics
    /// If the offsets decrease anywhere.
    pub fn new(offsets: Vec<usize>) -> Self {
        // Unlike `is_sorted`, a loop with no early exit is vectorised.
        assert!(offsets.windows(2).fold(true, |sorted, pair| sorted & (pair[0] <= pair[1])));
        Self(offsets)
    }

    /// The offsets `0, stride, 2 * stride, ...`.
    pub fn strided(count: usize, stride: usize) -> Self {
        assert!(count.checked_mul(stride).is_some());
        Self((0..count).map(|index| index * stride).collect())
    }

    pub fn all(&self) -> Offsets<'_> {
        Offsets(&self.0)
    }

    /// The first `count` offsets.
    pub fn take(&self, count: usize) -> Offsets<'_> {
        Offsets(&self.0[..count])
    }
}

impl std::ops::Deref for OffsetTable {
    type Target = [usize];

    fn deref(&self) -> &[usize] {
        &self.0
    }
}

/// A borrowed table.
#[derive(Clone, Copy, Default)]
pub struct Offsets<'a>(&'a [usize]);

impl std::ops::Deref for Offsets<'_> {
    type Target = [usize];

    #[inline(always)]
    fn deref(&self) -> &[usize] {
        self.0
    }
}
