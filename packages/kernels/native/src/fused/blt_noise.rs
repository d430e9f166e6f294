//! One step of noise correlated by a buffered linear Toeplitz matrix.

use crate::runtime::arrays::{self, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::ensure;
use crate::runtime::parallel::{self, SharedSlice};
use crate::runtime::simd::vectorized;
use napi::Result;
use napi_derive::napi;

const COLUMNS: usize = 1024;

/// `[x, z, state] -> [(x + std_dev * y) * scale, theta * state + y]`, where
/// `y = z - omega · state`. The state has a row for each coefficient. Arithmetic is float64,
/// because a decay may lie closer to 1 than float32 can tell.
#[napi(catch_unwind)]
pub fn blt_noise(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    theta: Vec<f64>,
    omega: Vec<f64>,
    std_dev: f64,
    scale: f64,
) -> Result<()> {
    let (m, n) = (theta.len(), inputs.first().map_or(0, TypedArray::count));
    ensure(omega.len() == m, "theta and omega must have one length")?;
    let finite =
        theta.iter().chain(&omega).chain([&std_dev, &scale]).all(|value| value.is_finite());
    ensure(finite && std_dev >= 0.0, "coefficients must be finite, and stdDev 0 or more")?;
    let given = arrays::inputs(&inputs, [&[n], &[n], &[m, n]])?;
    let outs = arrays::outputs(&outputs, [&[n], &[m, n]])?;
    enqueue((given, outs), move |([x, z, state], [out, next])| {
        let next = SharedSlice::new(next);
        parallel::chunks(out, COLUMNS, 2 * n * (m + 1), |task, out| {
            let (first, len, mut y) = (task * COLUMNS, out.len(), [0.0; COLUMNS]);
            let y = &mut y[..len];
            vectorized!({
                y.iter_mut().zip(&z[first..]).for_each(|(y, &z)| *y = z.into());
                for (row, omega) in state.chunks_exact(n).zip(&omega) {
                    for (y, &old) in y.iter_mut().zip(&row[first..]) {
                        *y -= omega * f64::from(old);
                    }
                }
                for (k, (row, theta)) in state.chunks_exact(n).zip(&theta).enumerate() {
                    // SAFETY: `first..first + len` is this task's chunk of the `n` columns, so no
                    // other task has those columns of row `k`.
                    let next = unsafe { next.part(k * n + first, len) };
                    for ((next, &old), y) in next.iter_mut().zip(&row[first..]).zip(&*y) {
                        *next = (theta * f64::from(old) + y) as f32;
                    }
                }
                for ((out, &x), y) in out.iter_mut().zip(&x[first..]).zip(&*y) {
                    *out = ((f64::from(x) + std_dev * y) * scale) as f32;
                }
            });
        });
    })
}
