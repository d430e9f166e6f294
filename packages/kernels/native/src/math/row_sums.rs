//! Sums along a row, in explicit vectors. The compiler may not reorder a sum of floats, so it
//! cannot vectorise the plain loops.

use pulp::Simd;

/// The sum of `term` over two rows of one length: float32 within blocks, float64 across them. No
/// term goes through more than 80 roundings.
macro_rules! row_total {
    ($simd:ident, $a:expr, $b:expr, |$sum:ident, $x:ident, $y:pat_param| $vector:expr, $scalar:expr) => {{
        let (mut total, block) = (0.0f64, 4 * 64 * S::F32_LANES);
        for (a, b) in $a.chunks(block).zip($b.chunks(block)) {
            let ((a, a_rest), (b, b_rest)) = (S::as_simd_f32s(a), S::as_simd_f32s(b));
            let ((a, a_odd), (b, b_odd)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
            let mut sums = [$simd.splat_f32s(0.0); 4];
            for (a, b) in a.iter().zip(b) {
                for at in 0..4 {
                    let ($sum, $x, $y) = (sums[at], a[at], b[at]);
                    sums[at] = $vector;
                }
            }
            let [first, second, third, fourth] = sums;
            let mut $sum =
                $simd.add_f32s($simd.add_f32s(first, second), $simd.add_f32s(third, fourth));
            for (&$x, &$y) in a_odd.iter().zip(b_odd) {
                $sum = $vector;
            }
            total += f64::from($simd.reduce_sum_f32s($sum));
            for (&$x, &$y) in a_rest.iter().zip(b_rest) {
                total += f64::from($scalar);
            }
        }
        total
    }};
}

#[inline(always)]
pub fn dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f64 {
    row_total!(simd, a, b[..a.len()], |sum, x, y| simd.mul_add_e_f32s(x, y, sum), x * y)
}

#[inline(always)]
pub fn sum<S: Simd>(simd: S, values: &[f32]) -> f64 {
    row_total!(simd, values, values, |sum, x, _| simd.add_f32s(sum, x), x)
}
