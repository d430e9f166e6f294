//! Element-wise functions of two arrays that broadcast, and selection.

use crate::math::elementary;
use crate::ops::strides::{Dim, StridedWalk, simplify};
use crate::runtime::arrays::{Element, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::{ensure, invalid, shape, volume};
use crate::runtime::parallel::{self, GRAIN};
use crate::runtime::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// Fills a run of elements. An operand is as long as the run, or is one element that repeats.
type Run<T, U> = fn(&[T], &[T], &mut [U]);

macro_rules! run {
    (|$a:ident, $b:ident| $value:expr) => {
        |left, right, out| {
            vectorized!(match (left, right) {
                (&[$a], _) if right.len() > 1 => {
                    for (out, &$b) in out.iter_mut().zip(right) {
                        *out = $value;
                    }
                }
                (_, &[$b]) => {
                    for (out, &$a) in out.iter_mut().zip(left) {
                        *out = $value;
                    }
                }
                _ => {
                    for ((out, &$a), &$b) in out.iter_mut().zip(left).zip(right) {
                        *out = $value;
                    }
                }
            })
        }
    };
}

fn float_function(name: &str) -> Option<Run<f32, f32>> {
    Some(match name {
        "Add" => run!(|a, b| a + b),
        "EluGrad" => run!(|dy, y| if y >= 0.0 { dy } else { dy * (y + 1.0) }),
        "GeluGrad" => run!(|dy, x| {
            let (below, density) = elementary::normal(x);
            dy * (below + x * density)
        }),
        "ReluGrad" => run!(|dy, y| if y > 0.0 { dy } else { 0.0 }),
        "Maximum" => run!(|a, b| elementary::max(a, b)),
        "Minimum" => run!(|a, b| elementary::min(a, b)),
        "Multiply" => run!(|a, b| a * b),
        "Prelu" => run!(|x, slope| if x < 0.0 { slope * x } else { x }),
        "RealDiv" => run!(|a, b| a / b),
        "SquaredDifference" => run!(|a, b| (a - b) * (a - b)),
        "Sub" => run!(|a, b| a - b),
        "SigmoidGrad" => run!(|dy, y| dy * (y * (1.0 - y))),
        "TanhGrad" => run!(|dy, y| (1.0 - y * y) * dy),
        _ => return None,
    })
}

fn integer_function(name: &str) -> Option<Run<i32, i32>> {
    Some(match name {
        "Add" => run!(|a, b| a.wrapping_add(b)),
        "Maximum" => run!(|a, b| a.max(b)),
        "Minimum" => run!(|a, b| a.min(b)),
        "Multiply" => run!(|a, b| a.wrapping_mul(b)),
        "Sub" => run!(|a, b| a.wrapping_sub(b)),
        _ => return None,
    })
}

fn comparison<T: Element>(name: &str) -> Option<Run<T, u8>> {
    Some(match name {
        "Equal" => run!(|a, b| (a == b).into()),
        "Greater" => run!(|a, b| (a > b).into()),
        "GreaterEqual" => run!(|a, b| (a >= b).into()),
        "Less" => run!(|a, b| (a < b).into()),
        "LessEqual" => run!(|a, b| (a <= b).into()),
        "NotEqual" => run!(|a, b| (a != b).into()),
        _ => return None,
    })
}

fn logic(name: &str) -> Option<Run<u8, u8>> {
    Some(match name {
        "LogicalAnd" => run!(|a, b| if a == 0 { a } else { b }),
        "LogicalOr" => run!(|a, b| if a == 0 { b } else { a }),
        _ => return None,
    })
}

/// Applies the TensorFlow.js kernel `name`.
#[napi(catch_unwind)]
pub fn binary(
    name: String,
    a: TypedArray,
    a_shape: Vec<f64>,
    b: TypedArray,
    b_shape: Vec<f64>,
    out: TypedArray,
) -> Result<()> {
    let (shapes, out) = ([shape(&a_shape)?, shape(&b_shape)?], &out);
    match (a.is::<f32>(), a.is::<i32>(), out.is::<u8>()) {
        (true, _, false) => zip(float_function(&name), &a, &b, &shapes, out),
        (true, _, true) => zip(comparison::<f32>(&name), &a, &b, &shapes, out),
        (_, true, false) => zip(integer_function(&name), &a, &b, &shapes, out),
        (_, true, true) => zip(comparison::<i32>(&name), &a, &b, &shapes, out),
        _ => zip(logic(&name), &a, &b, &shapes, out),
    }
}

fn broadcast(shapes: &[Vec<usize>; 2]) -> Result<Vec<Dim>> {
    let rank = shapes[0].len().max(shapes[1].len());
    let (mut dims, mut strides) = (Vec::with_capacity(rank), [1, 1]);
    for back in 0..rank {
        let lens = shapes.each_ref().map(|shape| *shape.iter().rev().nth(back).unwrap_or(&1));
        ensure(lens[0] == lens[1] || lens.contains(&1), "the shapes do not broadcast")?;
        let steps = [0, 1].map(|side| if lens[side] == 1 { 0 } else { strides[side] });
        dims.push(Dim { len: if lens[0] == 1 { lens[1] } else { lens[0] }, steps });
        strides = [0, 1].map(|side| strides[side] * lens[side] as isize);
    }
    dims.reverse();
    Ok(dims)
}

fn zip<T: Element, U: Element>(
    run: Option<Run<T, U>>,
    a: &TypedArray,
    b: &TypedArray,
    shapes: &[Vec<usize>; 2],
    out: &TypedArray,
) -> Result<()> {
    let run = run.ok_or_else(|| invalid("unknown function"))?;
    let (left, right) = (a.input::<T>(&shapes[0])?, b.input::<T>(&shapes[1])?);
    let dims = broadcast(shapes)?;
    let total = volume(&dims.iter().map(|dim| dim.len).collect::<Vec<_>>())?;
    let out = out.output::<U>(&[total])?;
    if total == 0 {
        return Ok(());
    }
    enqueue((left, right, out), move |(left, right, out)| {
        let dims = simplify(dims.into_iter());
        let (outer, inner) = (&dims[..dims.len() - 1], dims[dims.len() - 1]);
        // A short bias is repeated into a long one, so that each run is worth a call.
        if outer.len() == 1
            && inner.len <= 256
            && total >= GRAIN
            && outer[0].steps[1] == 0
            && inner.steps == [1, 1]
        {
            let long = right.repeat(1024 / inner.len);
            parallel::chunks(out, 8 * long.len(), total, |index, out| {
                let inputs = left[index * 8 * long.len()..].chunks(long.len());
                for (out, left) in out.chunks_mut(long.len()).zip(inputs) {
                    run(left, &long[..left.len()], out);
                }
            });
            return;
        }
        parallel::chunks(out, GRAIN, total, |index, mut out| {
            let mut rows = StridedWalk::new(outer, index * GRAIN / inner.len);
            let mut skip = index * GRAIN % inner.len;
            while !out.is_empty() {
                let (piece, rest) = out.split_at_mut(out.len().min(inner.len - skip));
                let starts = rows.advance();
                let span = |side: usize| match (starts[side] as usize, inner.steps[side]) {
                    (start, 0) => start..start + 1,
                    (start, _) => start + skip..start + skip + piece.len(),
                };
                run(&left[span(0)], &right[span(1)], piece);
                (out, skip) = (rest, 0);
            }
        });
    })
}

/// `out = a * p + b * q`, rounded as the three separate operations are.
#[napi(catch_unwind)]
pub fn scaled_sum(a: TypedArray, p: f64, b: TypedArray, q: f64, out: TypedArray) -> Result<()> {
    let (dims, p, q) = ([out.count()], p as f32, q as f32);
    let out = out.output::<f32>(&dims)?;
    let (a, b) = (a.input::<f32>(&dims)?, b.input::<f32>(&dims)?);
    enqueue((a, b, out), move |(a, b, out)| {
        parallel::chunks(out, GRAIN, dims[0], |index, out| {
            let terms = a[index * GRAIN..].iter().zip(&b[index * GRAIN..]);
            vectorized!(for (out, (a, b)) in out.iter_mut().zip(terms) {
                *out = a * p + b * q;
            });
        });
    })
}

/// Takes each element from `yes` where `condition` is 1, and otherwise from `no`.
#[napi(catch_unwind)]
pub fn select(
    condition: TypedArray,
    yes: TypedArray,
    no: TypedArray,
    out: TypedArray,
) -> Result<()> {
    let dims = [out.count()];
    let out = out.output::<f32>(&dims)?;
    let (condition, yes, no) =
        (condition.input::<u8>(&dims)?, yes.input::<f32>(&dims)?, no.input::<f32>(&dims)?);
    enqueue((condition, yes, no, out), move |(condition, yes, no, out)| {
        parallel::chunks(out, GRAIN, dims[0], |index, out| {
            let at = index * GRAIN;
            let choices = condition[at..].iter().zip(&yes[at..]).zip(&no[at..]);
            vectorized!(for (out, ((&flag, &yes), &no)) in out.iter_mut().zip(choices) {
                let mask = u32::from(flag == 1).wrapping_neg();
                *out = f32::from_bits(f32::to_bits(yes) & mask | f32::to_bits(no) & !mask);
            });
        });
    })
}
