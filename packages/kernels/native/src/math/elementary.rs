//! Elementary functions without branches or tables, so that loops over them vectorise.
//!
//! Every fused multiply-add is spelled out, so they give the same bits on every instruction set. A
//! processor that has no such instruction emulates it, slowly.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Horner's rule, from the constant term up.
#[inline(always)]
pub fn polynomial<const N: usize>(x: f32, terms: [f32; N]) -> f32 {
    let mut sum = terms[N - 1];
    for index in (0..N - 1).rev() {
        sum = sum.mul_add(x, terms[index]);
    }
    sum
}

/// Splits `x` as `n ln 2 + r`, and returns `n` and `exp(r) - 1`.
#[inline(always)]
fn exp_parts(x: f32) -> (i32, f32) {
    // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
    const ROUND: f32 = 12_582_912.0;
    let shifted = x.mul_add(LOG2_E, ROUND);
    let n = shifted - ROUND;
    let r = n.mul_add(2.121_944_4e-4, n.mul_add(-355.0 / 512.0, x));
    let series = polynomial(r, [0.5, 0.166_665_77, 0.041_666_556, 0.008_363_173, 0.001_392_617_6]);
    (shifted.to_bits().wrapping_sub(ROUND.to_bits()) as i32, (r * r).mul_add(series, r))
}

#[inline(always)]
fn power_of_two(n: i32) -> f32 {
    f32::from_bits((n.wrapping_add(127) << 23) as u32)
}

#[inline(always)]
pub fn exp(x: f32) -> f32 {
    let (n, rest) = exp_parts(x.clamp(-105.0, 89.0));
    (1.0 + rest) * power_of_two(n >> 1) * power_of_two(n - (n >> 1))
}

/// `exp(x)` for `x` up to 0, in fewer steps. Results below 2^-126 become zero.
#[inline(always)]
pub fn exp_of_negative(x: f32) -> f32 {
    // At -88, `power_of_two(n)` is zero, so all smaller arguments give zero too.
    let (n, rest) = exp_parts(if x < -88.0 { -88.0 } else { x });
    rest.mul_add(power_of_two(n), power_of_two(n))
}

/// `exp(x) - 1`, for `x` up to 88.
#[inline(always)]
pub fn exp_minus_one(x: f32) -> f32 {
    let (n, rest) = exp_parts(x.clamp(-20.0, 88.0));
    let scale = power_of_two(n);
    rest.mul_add(scale, scale - 1.0)
}

/// Splits a positive normal `x` as `2^e (1 + f)`, with `1 + f` between √½ and √2.
#[inline(always)]
pub fn log_parts(x: f32) -> (f32, f32) {
    let exponent = (x.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()) as i32) >> 23;
    (exponent as f32, f32::from_bits(x.to_bits().wrapping_sub((exponent << 23) as u32)) - 1.0)
}

/// `ln(2^e (1 + f))`, by the series of `atanh`.
#[inline(always)]
pub fn log_of_parts(e: f32, f: f32) -> f32 {
    let s = f / (2.0 + f);
    let series = polynomial(s * s, [2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0]);
    e.mul_add(LN_2, s.mul_add((s * s).mul_add(series, -f), f))
}

#[inline(always)]
pub fn log(x: f32) -> f32 {
    let tiny = x < f32::MIN_POSITIVE;
    let (e, f) = log_parts(if tiny { x * 16_777_216.0 } else { x });
    let value = log_of_parts(if tiny { e - 24.0 } else { e }, f);
    let special = if x == 0.0 {
        f32::NEG_INFINITY
    } else if x < 0.0 {
        f32::NAN
    } else {
        x
    };
    if x > 0.0 && x < f32::INFINITY { value } else { special }
}

#[inline(always)]
pub fn log1p(x: f32) -> f32 {
    let sum = 1.0 + x;
    // The ratio makes up for the rounding of the sum.
    if sum == 1.0 || x == f32::INFINITY { x } else { log(sum) * (x / (sum - 1.0)) }
}

#[inline(always)]
pub fn tanh(x: f32) -> f32 {
    let t = exp_minus_one(-2.0 * x.abs());
    (t / (t + 2.0)).copysign(x)
}

#[inline(always)]
pub fn sigmoid(x: f32) -> f32 {
    1.0 / (1.0 + exp(-x))
}

#[inline(always)]
pub fn softplus(x: f32) -> f32 {
    (if x < 0.0 { 0.0 } else { x }) + log1p(exp(-x.abs()))
}

/// `erfc(|x|) exp(x²)`, by formula 7.1.26 of Abramowitz and Stegun, as in the stock backend.
#[inline(always)]
fn scaled_erfc(x: f32) -> f32 {
    let t = 1.0 / x.abs().mul_add(0.327_591_1, 1.0);
    t * polynomial(t, [0.254_829_6, -0.284_496_72, 1.421_413_8, -1.453_152_1, 1.061_405_4])
}

#[inline(always)]
pub fn erf(x: f32) -> f32 {
    if x == 0.0 { x } else { (1.0 - scaled_erfc(x) * exp_of_negative(-x * x)).copysign(x) }
}

/// The standard normal distribution function and density.
#[inline(always)]
pub fn normal(x: f32) -> (f32, f32) {
    let bell = exp_of_negative(-0.5 * x * x);
    let tail = 0.5 * scaled_erfc(x * FRAC_1_SQRT_2) * bell;
    (if x < 0.0 { tail } else { 1.0 - tail }, 0.398_942_3 * bell)
}

/// The larger of two, or NaN if either is.
#[inline(always)]
pub fn max(a: f32, b: f32) -> f32 {
    if a > b || a.is_nan() { a } else { b }
}

#[inline(always)]
pub fn min(a: f32, b: f32) -> f32 {
    if a < b || a.is_nan() { a } else { b }
}
