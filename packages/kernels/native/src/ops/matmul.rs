//! Batched matrix products in every transposition.

use crate::gemm::batched::multiply;
use crate::gemm::epilogue::{Combine, Epilogue};
use crate::gemm::operand::Operand;
use crate::runtime::arrays::TypedArray;
use crate::runtime::calls::try_enqueue;
use crate::runtime::checks::{ensure, invalid, sizes};
use napi::Result;
use napi_derive::napi;

/// `out = a × b + bias`. `dims` is `[matrices in a, matrices in b, m, k, n]`.
///
/// `then` names a kernel to apply to that: `Relu`, or `Add` or `ReluGrad` with `other`.
#[napi(catch_unwind)]
#[allow(clippy::too_many_arguments)] // An object of options would cost more than a small product.
pub fn mat_mul(
    a: TypedArray,
    b: TypedArray,
    bias: Option<TypedArray>,
    out: TypedArray,
    dims: Vec<f64>,
    transpose_a: bool,
    transpose_b: bool,
    then: Option<String>,
    other: Option<TypedArray>,
) -> Result<()> {
    let [count_a, count_b, m, k, n] = sizes(&dims)?;
    ensure(count_a == count_b || count_a == 1 || count_b == 1, "the batches do not broadcast")?;
    let batch = if count_a == 1 { count_b } else { count_a };
    let out = out.output::<f32>(&[batch, m, n])?;
    let bias = bias.as_ref().map(|bias| bias.input::<f32>(&[n])).transpose()?;
    let (combine, relu) = match (then.as_deref(), &other) {
        (None, None) => (None, false),
        (Some("Relu"), None) => (None, true),
        (Some("Add"), Some(_)) => (Some(Combine::Add), false),
        (Some("ReluGrad"), Some(_)) => (Some(Combine::ReluGradient), false),
        _ => return Err(invalid("unknown function")),
    };
    let other = other.as_ref().map(|other| other.input::<f32>(&[out.len()])).transpose()?;
    let (a, b) = (a.input::<f32>(&[count_a, m, k])?, b.input::<f32>(&[count_b, k, n])?);
    if out.is_empty() {
        return Ok(());
    }
    try_enqueue((a, b, bias, other, out), move |(a, b, bias, other, out)| {
        let a = Operand::left(a, count_a, m, transpose_a);
        let b = Operand::right(b, count_b, n, transpose_b);
        let epilogue = Epilogue { accumulate: false, bias, other: other.zip(combine), relu };
        multiply(a, b, k, epilogue, out)
    })
}
