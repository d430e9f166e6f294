//! Scaled dot-product attention. `dims` is `[batch, queries, keys, heads, width of a head]`.

use crate::gemm::epilogue::Epilogue;
use crate::gemm::offsets::OffsetTable;
use crate::gemm::product::Product;
use crate::math::row_sums::dot;
use crate::ops::softmax::{normalized_exp, subtract_maximum};
use crate::runtime::arrays::{self, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::{ensure, sizes};
use crate::runtime::parallel;
use crate::runtime::prefetch::Prefetcher;
use crate::runtime::simd::with_simd;
use napi::Result;
use napi_derive::napi;
use pulp::Simd;

/// The products of one head. Its scores are contiguous. Its features are interleaved with those
/// of the other heads.
struct Head {
    queries: usize,
    keys: usize,
    width: usize,
    /// The features of all heads.
    stride: usize,
    feature_rows: OffsetTable,
    score_rows: OffsetTable,
    consecutive: OffsetTable,
}

impl Head {
    fn new([_, queries, keys, heads, width]: [usize; 5]) -> Result<Self> {
        ensure(queries.min(keys).min(heads).min(width) > 0, "attention needs sizes of 1 or more")?;
        let (stride, feature_rows) =
            (heads * width, OffsetTable::strided(queries.max(keys), heads * width));
        let (score_rows, consecutive) =
            (OffsetTable::strided(queries, keys), OffsetTable::strided(keys.max(width), 1));
        Ok(Self { queries, keys, width, stride, feature_rows, score_rows, consecutive })
    }

    /// `scores = by_query × by_keyᵀ`.
    fn scores(
        &self,
        by_query: &[f32],
        by_key: &[f32],
        scores: &mut [f32],
        prefetchers: &[Prefetcher],
    ) {
        let product = Product {
            a: by_query,
            rows: self.feature_rows.take(self.queries),
            depth: self.consecutive.take(self.width),
            b: by_key,
            b_stride: self.stride,
            b_transposed: true,
            n: self.keys,
            c_rows: self.score_rows.all(),
            epilogue: Epilogue::default(),
            prefetchers,
        };
        product.write_to(scores);
    }

    /// `out = scores × features`, with the scores transposed or not.
    fn mix(
        &self,
        scores: &[f32],
        transposed: bool,
        features: &[f32],
        out: &mut [f32],
        prefetchers: &[Prefetcher],
    ) {
        let (by_query, by_key) = (self.score_rows.all(), self.consecutive.take(self.keys));
        let (rows, depth) = if transposed { (by_key, by_query) } else { (by_query, by_key) };
        let product = Product {
            a: scores,
            rows,
            depth,
            b: features,
            b_stride: self.stride,
            b_transposed: false,
            n: self.width,
            c_rows: self.feature_rows.take(rows.len()),
            epilogue: Epilogue::default(),
            prefetchers,
        };
        product.write_to(out);
    }

    fn scale(&self) -> f32 {
        (self.width as f32).sqrt().recip()
    }
}

#[inline(always)]
fn scale_and_shift<S: Simd>(simd: S, row: &mut [f32], scale: f32, bias: &[f32]) {
    let ((vectors, rest), bias) = (S::as_mut_simd_f32s(row), S::as_simd_f32s(bias));
    for (x, &bias) in vectors.iter_mut().zip(bias.0) {
        *x = simd.mul_add_e_f32s(*x, simd.splat_f32s(scale), bias);
    }
    rest.iter_mut().zip(bias.1).for_each(|(x, bias)| *x = *x * scale + bias);
}

/// `[q, k, v, bias for each key] -> [y, probabilities]`.
#[napi(catch_unwind)]
pub fn attention(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
    causal: bool,
) -> Result<()> {
    let dims @ [batch, queries, keys, heads, width] = sizes(&dims)?;
    let (by_query, by_key) = ([batch, queries, heads, width], [batch, keys, heads, width]);
    let given = arrays::inputs(&inputs, [&by_query, &by_key, &by_key, &[batch, keys]])?;
    let outs = arrays::outputs(&outputs, [&by_query, &[batch, heads, queries, keys]])?;
    if outs.iter().all(|out| out.is_empty()) {
        return Ok(());
    }
    let (head, work) = (Head::new(dims)?, outs[1].len() * (8 + width / 4));
    enqueue((given, outs), move |([q, k, v, bias], outs)| {
        parallel::rows(outs, (batch, 1), work, |span, [y, probabilities]| {
            let [q, k, v, bias] =
                [q, k, v, bias].map(|all| &all[span.start * (all.len() / batch)..]);
            let scale = head.scale();
            let next = [q, k, v].map(|x| Prefetcher::after(x, head.stride * keys));
            for (scores, at) in
                probabilities.chunks_exact_mut(queries * keys).zip((0..).step_by(width))
            {
                head.scores(&q[at..], &k[at..], scores, &next);
                with_simd!(|simd| {
                    for (query, row) in scores.chunks_exact_mut(keys).enumerate() {
                        scale_and_shift(simd, row, scale, &bias[..keys]);
                        if causal {
                            row.iter_mut().skip(query + 1).for_each(|score| *score -= 1e9);
                        }
                        subtract_maximum(simd, row);
                    }
                    normalized_exp(simd, scores, keys);
                });
                head.mix(scores, false, &v[at..], &mut y[at..], &next);
            }
        });
    })
}

/// `[q, k, v, probabilities, dy] -> [dq, dk, dv]`.
#[napi(catch_unwind)]
pub fn attention_gradient(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
) -> Result<()> {
    let dims @ [batch, queries, keys, heads, width] = sizes(&dims)?;
    let (by_query, by_key) = ([batch, queries, heads, width], [batch, keys, heads, width]);
    let shapes = [&by_query[..], &by_key, &by_key, &[batch, heads, queries, keys], &by_query];
    let given = arrays::inputs(&inputs, shapes)?;
    let outs = arrays::outputs(&outputs, [&by_query, &by_key, &by_key])?;
    if outs.iter().all(|out| out.is_empty()) {
        return Ok(());
    }
    let head = Head::new(dims)?;
    enqueue((given, outs), move |(given, outs)| {
        parallel::rows(outs, (batch, 1), given[3].len() * (4 + width / 2), |span, [dq, dk, dv]| {
            let [q, k, v, all, dy] = given.map(|all| &all[span.start * (all.len() / batch)..]);
            let (mut d_scores, scale) = (vec![0.0; queries * keys], head.scale());
            let next = [q, k, v, dy].map(|x| Prefetcher::after(x, head.stride * keys));
            for (probabilities, at) in
                all.chunks_exact(queries * keys).zip((0..head.stride).step_by(width))
            {
                let next_head = [Prefetcher::after(probabilities, queries * keys)];
                head.mix(probabilities, true, &dy[at..], &mut dv[at..], &next_head);
                head.scores(&dy[at..], &v[at..], &mut d_scores, &next_head);
                with_simd!(|simd| for (row, p) in
                    d_scores.chunks_exact_mut(keys).zip(probabilities.chunks_exact(keys))
                {
                    let mean = dot(simd, row, p) as f32;
                    row.iter_mut().zip(p).for_each(|(d, p)| *d = p * (*d - mean) * scale);
                });
                head.mix(&d_scores, false, &k[at..], &mut dq[at..], &next);
                head.mix(&d_scores, true, &q[at..], &mut dk[at..], &[]);
            }
        });
    })
}
