//! Checks of the sizes that JavaScript passes, and the error that a failed check throws.

use napi::{Error, Result, Status};

/// No size or product of sizes may pass this, so that sums of a few offsets cannot overflow.
const MAX_SIZE: usize = isize::MAX as usize >> 8;

pub fn invalid(message: &str) -> Error {
    Error::new(Status::InvalidArg, format!("privgrad kernel: {message}"))
}

pub fn ensure(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(invalid(message)) }
}

/// A whole number that is at least 0.
pub fn size(value: f64) -> Result<usize> {
    let whole = value as usize;
    ensure(whole as f64 == value && whole <= MAX_SIZE, "a size must be a whole number, 0 or more")?;
    Ok(whole)
}

pub fn shape(values: &[f64]) -> Result<Vec<usize>> {
    values.iter().map(|&value| size(value)).collect()
}

pub fn sizes<const N: usize>(values: &[f64]) -> Result<[usize; N]> {
    shape(values)?.try_into().map_err(|_| invalid("wrong number of sizes"))
}

/// The product of `dims`. The limit counts a zero as 1, so that the product of any subset of `dims`
/// is within it too.
pub fn volume(dims: &[usize]) -> Result<usize> {
    let bound = dims.iter().fold(1usize, |total, &dim| total.saturating_mul(dim.max(1)));
    ensure(bound <= MAX_SIZE, "the shape is too large")?;
    Ok(dims.iter().product())
}
