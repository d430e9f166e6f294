//! Element-wise functions of one array, and casts.

use crate::math::elementary;
use crate::runtime::arrays::{Element, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::invalid;
use crate::runtime::parallel::{self, GRAIN};
use crate::runtime::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// Applies a function, which may take two parameters, to a run of elements.
type Run<T, U> = fn(&[T], &mut [U], f32, f32);

macro_rules! run {
    (|$x:ident| $value:expr) => {
        run!(|$x, _, _| $value)
    };
    (|$x:ident, $p:pat_param, $q:pat_param| $value:expr) => {
        |input, out, p, q| {
            vectorized!({
                // The parameters are copied here. If a branch of the loop read them through the
                // closure, the loop would not be vectorised on AVX2.
                let ($p, $q) = (p, q);
                for (out, &$x) in out.iter_mut().zip(input) {
                    *out = $value;
                }
            })
        }
    };
}

fn float_function(name: &str) -> Option<Run<f32, f32>> {
    Some(match name {
        "Abs" => run!(|x| x.abs()),
        "Ceil" => run!(|x| x.ceil()),
        "ClipByValue" => run!(|x, low, high| if x > high {
            high
        } else if x < low {
            low
        } else {
            x
        }),
        "Elu" => run!(|x| if x >= 0.0 { x } else { elementary::exp_minus_one(x) }),
        "Erf" => run!(|x| elementary::erf(x)),
        "Exp" => run!(|x| elementary::exp(x)),
        "Floor" => run!(|x| x.floor()),
        "Gelu" => run!(|x| x * elementary::normal(x).0),
        "LeakyRelu" => run!(|x, slope, _| if x < 0.0 { slope * x } else { x }),
        "Log" => run!(|x| elementary::log(x)),
        "Log1p" => run!(|x| elementary::log1p(x)),
        "Neg" => run!(|x| -x),
        "Reciprocal" => run!(|x| 1.0 / x),
        "Relu" => run!(|x| if x <= 0.0 { 0.0 } else { x }),
        "Relu6" => run!(|x| if x <= 0.0 { 0.0 } else { elementary::min(x, 6.0) }),
        "Round" => run!(|x| x.round_ties_even()),
        "Rsqrt" => run!(|x| 1.0 / x.sqrt()),
        "Sigmoid" => run!(|x| elementary::sigmoid(x)),
        "Sign" => run!(|x| f32::from(x > 0.0) - f32::from(x < 0.0)),
        "Softplus" => run!(|x| elementary::softplus(x)),
        "Sqrt" => run!(|x| x.sqrt()),
        "Square" => run!(|x| x * x),
        "Step" => run!(|x, below, _| if x > 0.0 {
            1.0
        } else if x <= 0.0 {
            below
        } else {
            x
        }),
        "Tanh" => run!(|x| elementary::tanh(x)),
        _ => return None,
    })
}

fn map<T: Element, U: Element>(
    x: &TypedArray,
    out: &TypedArray,
    (p, q): (f32, f32),
    run: Run<T, U>,
) -> Result<()> {
    let (out, x) = (out.output::<U>(&[x.count()])?, x.input::<T>(&[x.count()])?);
    enqueue((x, out), move |(x, out)| {
        parallel::chunks(out, GRAIN, 2 * x.len(), |index, out| run(&x[index * GRAIN..], out, p, q));
    })
}

/// Applies the TensorFlow.js kernel `name`, with its attributes in `p` and `q`.
#[napi(catch_unwind)]
pub fn unary(name: String, x: TypedArray, out: TypedArray, p: f64, q: f64) -> Result<()> {
    let (x, out, pq) = (&x, &out, (p as f32, q as f32));
    match name.as_str() {
        "IsFinite" => map::<f32, u8>(x, out, pq, run!(|x| x.is_finite().into())),
        "IsInf" => map::<f32, u8>(x, out, pq, run!(|x| x.is_infinite().into())),
        "IsNan" => map::<f32, u8>(x, out, pq, run!(|x| x.is_nan().into())),
        "LogicalNot" => map::<u8, u8>(x, out, pq, run!(|x| (x == 0).into())),
        name => map(x, out, pq, float_function(name).ok_or_else(|| invalid("unknown function"))?),
    }
}

/// As JavaScript converts a number: towards zero, modulo 2^32, and 0 if it is not finite.
#[inline(always)]
pub(crate) fn to_int32(x: f32) -> i32 {
    // A float32 from 2^63 up is a multiple of 2^32.
    if x.abs() < i64::MAX as f32 { x as i64 as i32 } else { 0 }
}

/// Converts between two different types, out of float32, int32 and bool.
#[napi(catch_unwind)]
pub fn cast(x: TypedArray, out: TypedArray) -> Result<()> {
    let (x, out, none) = (&x, &out, (0.0, 0.0));
    match (x.is::<f32>(), x.is::<i32>()) {
        (true, _) if out.is::<i32>() => map::<f32, i32>(x, out, none, run!(|x| to_int32(x))),
        (true, _) => map::<f32, u8>(x, out, none, run!(|x| (x != 0.0).into())),
        (_, true) if out.is::<f32>() => map::<i32, f32>(x, out, none, run!(|x| x as f32)),
        (_, true) => map::<i32, u8>(x, out, none, run!(|x| (x != 0).into())),
        _ if out.is::<f32>() => map::<u8, f32>(x, out, none, run!(|x| x.into())),
        _ => map::<u8, i32>(x, out, none, run!(|x| x.into())),
    }
}
