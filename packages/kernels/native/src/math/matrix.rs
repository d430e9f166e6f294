//! The bounds check for a strided block of a matrix.

/// Whether an array of `len` elements holds element `i * steps.0 + j * steps.1` for every
/// `i < counts.0` and `j < counts.1`. Unchecked loops rely on the answer, so it cannot overflow.
#[inline(always)]
pub fn fits(len: usize, counts: (usize, usize), steps: (usize, usize)) -> bool {
    let (Some(i), Some(j)) = (counts.0.checked_sub(1), counts.1.checked_sub(1)) else {
        return true;
    };
    i.saturating_mul(steps.0).saturating_add(j.saturating_mul(steps.1)) < len
}
