//! `sparseCategoricalCrossentropy` as TensorFlow.js's layers compute it: clip, normalise, clip
//! again. A label that is not a class has a loss of 0, and a NaN probability affects only its own
//! row. `dims` is `[rows, classes]`.

use crate::ops::unary::to_int32;
use crate::runtime::arrays::{self, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::sizes;
use crate::runtime::parallel::{self, per_task};
use napi::Result;
use napi_derive::napi;

const LOW: f32 = 1e-7;
const HIGH: f32 = (1.0 - 1e-7f64) as f32;

fn clip(p: f32) -> f32 {
    p.clamp(LOW, HIGH)
}

fn unclipped(p: f32) -> bool {
    (LOW..=HIGH).contains(&p)
}

/// A row's class, if its label is one, and the sum of its clipped probabilities.
fn class_and_sum(label: f32, p: &[f32]) -> (Option<usize>, f32) {
    let class = usize::try_from(to_int32(label.floor())).ok().filter(|&class| class < p.len());
    (class, p.iter().map(|&p| f64::from(clip(p))).sum::<f64>() as f32)
}

/// `[labels, probabilities] -> [losses]`.
#[napi(catch_unwind)]
pub fn cross_entropy(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
) -> Result<()> {
    let dims @ [rows, classes] = sizes(&dims)?;
    let given = arrays::inputs(&inputs, [&[rows], &dims])?;
    let outs = arrays::outputs(&outputs, [&[rows]])?;
    enqueue((given, outs), move |([labels, p], outs)| {
        parallel::rows(outs, (rows, per_task(4 * classes)), 4 * p.len(), |span, [losses]| {
            for (loss, row) in losses.iter_mut().zip(span) {
                let p = &p[row * classes..][..classes];
                *loss = match class_and_sum(labels[row], p) {
                    (Some(class), sum) => -f64::from(clip(clip(p[class]) / sum)).ln() as f32,
                    (None, sum) => 0.0 * sum,
                };
            }
        })
    })
}

/// `[labels, probabilities, the losses' gradients] -> [the probabilities' gradients]`.
#[napi(catch_unwind)]
pub fn cross_entropy_gradient(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
) -> Result<()> {
    let dims @ [rows, classes] = sizes(&dims)?;
    let given = arrays::inputs(&inputs, [&[rows], &dims, &[rows]])?;
    let outs = arrays::outputs(&outputs, [&dims])?;
    enqueue((given, outs), move |([labels, p, dy], outs)| {
        parallel::rows(outs, (rows, per_task(4 * classes)), 4 * p.len(), |span, [all]| {
            for (out, row) in all.chunks_exact_mut(classes.max(1)).zip(span) {
                let (p, dy) = (&p[row * classes..][..classes], f64::from(dy[row]));
                let (class, sum) = class_and_sum(labels[row], p);
                let differentiable = class.filter(|&class| unclipped(clip(p[class]) / sum));
                let shared = if differentiable.is_some() {
                    dy / f64::from(sum)
                } else {
                    f64::from(0.0 * sum)
                };
                for (out, &p) in out.iter_mut().zip(p) {
                    *out = if unclipped(p) { shared as f32 } else { 0.0 };
                }
                if let Some(class) = differentiable.filter(|&class| unclipped(p[class])) {
                    out[class] = (shared - dy / f64::from(p[class])) as f32;
                }
            }
        })
    })
}
