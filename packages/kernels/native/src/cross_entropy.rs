//! The layers' `sparseCategoricalCrossentropy`: clip, normalise, clip again. As there, a label that
//! is no class has no loss, and a NaN among the probabilities reaches its own row's loss alone.
//! `dims` is `[rows, classes]`.

use crate::args::{self, Typed, sizes};
use crate::parallel::{self, per_task};
use crate::queue::later;
use crate::unary::wrapped;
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
    let class = usize::try_from(wrapped(label.floor())).ok().filter(|&class| class < p.len());
    (class, p.iter().map(|&p| f64::from(clip(p))).sum::<f64>() as f32)
}

/// `[labels, probabilities] -> [losses]`.
#[napi(catch_unwind)]
pub fn cross_entropy(inputs: Vec<Typed>, mut outputs: Vec<Typed>, dims: Vec<f64>) -> Result<()> {
    let dims @ [rows, classes] = sizes(&dims)?;
    let [labels, p] = args::inputs(&inputs, [&[rows], &dims])?;
    let outs = args::outputs(&mut outputs, &inputs, [&[rows]])?;
    later(move || {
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
    inputs: Vec<Typed>,
    mut outputs: Vec<Typed>,
    dims: Vec<f64>,
) -> Result<()> {
    let dims @ [rows, classes] = sizes(&dims)?;
    let [labels, p, dy] = args::inputs(&inputs, [&[rows], &dims, &[rows]])?;
    let outs = args::outputs(&mut outputs, &inputs, [&dims])?;
    later(move || {
        parallel::rows(outs, (rows, per_task(4 * classes)), 4 * p.len(), |span, [all]| {
            for (out, row) in all.chunks_exact_mut(classes.max(1)).zip(span) {
                let (p, dy) = (&p[row * classes..][..classes], f64::from(dy[row]));
                let (class, sum) = class_and_sum(labels[row], p);
                let moving = class.filter(|&class| unclipped(clip(p[class]) / sum));
                let shared =
                    if moving.is_some() { dy / f64::from(sum) } else { f64::from(0.0 * sum) };
                for (out, &p) in out.iter_mut().zip(p) {
                    *out = if unclipped(p) { shared as f32 } else { 0.0 };
                }
                if let Some(class) = moving.filter(|&class| unclipped(p[class])) {
                    out[class] = (shared - dy / f64::from(p[class])) as f32;
                }
            }
        })
    })
}
