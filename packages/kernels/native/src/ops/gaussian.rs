//! Cryptographic Gaussian noise.
//!
//! Guarantee: draw `i` depends on the key, the nonce and `i` alone, never on the thread count or
//! the instruction set. Pair `i` is the Box-Muller transform of words `2i` and `2i + 1` of the
//! original ChaCha20 stream. The first word gives the radius; when it is below 2^20, the same two
//! words of stream `nonce + 2^63` extend it to 96 bits, so the tail reaches past 11 standard
//! deviations. The caller must never use one key and nonce twice. The result is a float32, which
//! is no defence against attacks on its low bits.

use crate::math::elementary::{log_of_parts, log_parts, polynomial};
use crate::runtime::arrays::TypedArray;
use crate::runtime::calls::enqueue;
use crate::runtime::checks::ensure;
use crate::runtime::parallel;
use crate::runtime::prefetch::prefetch;
use crate::runtime::simd::vectorized;
use chacha20::ChaCha20Legacy;
use chacha20::cipher::{KeyIvInit, StreamCipher, StreamCipherSeek};
use napi::Result;
use napi_derive::napi;
use std::cell::RefCell;

/// The pairs of one task, whose words fit the first-level cache.
const PAIRS: usize = 1024;
const REFINE_BELOW: u32 = 1 << 20;
const WORD: f64 = 4_294_967_296.0;

/// Two little-endian words of the stream.
type Pair = [[u8; 4]; 2];

/// One task's words, radii and angles.
#[repr(C, align(64))]
struct Scratch([Pair; PAIRS], [f32; PAIRS], [u32; PAIRS]);

thread_local! {
    static SCRATCH: RefCell<Box<Scratch>> = RefCell::new(Box::new(Scratch([Pair::default(); PAIRS], [0.0; PAIRS], [0; PAIRS])));
}

fn keystream(key: &[u8; 32], nonce: u64, first_pair: usize, pairs: &mut [Pair]) {
    let mut cipher = ChaCha20Legacy::new(key.into(), &nonce.to_le_bytes().into());
    cipher.seek(8 * first_pair as u64);
    cipher.write_keystream(pairs.as_flattened_mut().as_flattened_mut());
}

#[inline(always)]
fn word(pair: &Pair, index: usize) -> u32 {
    u32::from_le_bytes(pair[index])
}

/// `sqrt(-2 ln u)` for `u = (a + 0.5) / 2^32`.
#[inline(always)]
fn radius(a: u32) -> f32 {
    let (e, f) = log_parts((a as f32 + 0.5) / WORD as f32);
    // Near 1, float32 holds the distance of u from 1 far better than it holds u.
    let f = if e == 0.0 { ((a as i32) as f32 + 0.5) / WORD as f32 } else { f };
    (-2.0 * log_of_parts(e, f)).sqrt()
}

fn refined_radius(key: &[u8; 32], nonce: u64, pair: usize, a: u32) -> f32 {
    let mut extra = [Pair::default()];
    keystream(key, nonce | 1 << 63, pair, &mut extra);
    let (high, low) = (word(&extra[0], 0), word(&extra[0], 1));
    let fraction = (f64::from(high) + (f64::from(low) + 0.5) / WORD) / WORD;
    (-2.0 * ((f64::from(a) + fraction) / WORD).ln()).sqrt() as f32
}

/// The cosine and sine of `2π (b + 0.5) / 2^32`.
#[inline(always)]
fn direction(b: u32) -> [f32; 2] {
    // The nearest quarter turn is subtracted in integers, which is exact.
    let quarter = b.wrapping_add(1 << 29) >> 30;
    let t =
        (b.wrapping_sub(quarter << 30) as i32 as f32 + 0.5) * (std::f64::consts::TAU / WORD) as f32;
    let sin = t * polynomial(t * t, [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0]);
    let cos = polynomial(t * t, [1.0, -0.5, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0]);
    let (x, y) = if quarter & 1 == 0 { (cos, sin) } else { (-sin, cos) };
    let sign = quarter >> 1 << 31;
    [f32::from_bits(x.to_bits() ^ sign), f32::from_bits(y.to_bits() ^ sign)]
}

/// `out = (x + std_dev * z) * scale`, with `z` standard normal.
#[napi(catch_unwind)]
pub fn add_gaussian(
    x: TypedArray,
    out: TypedArray,
    key: TypedArray,
    nonce: f64,
    std_dev: f64,
    scale: f64,
) -> Result<()> {
    let (out, x) = (out.output::<f32>(&[x.count()])?, x.input::<f32>(&[x.count()])?);
    ensure(key.is::<u8>() && key.count() == 32, "the key must be a Uint8Array of 32 bytes")?;
    let key = key.input::<u8>(&[32])?;
    // The key is copied now, since its owner may change it once this function has returned.
    // SAFETY: JavaScript's side of the contract is that a key is never the output of a call.
    let key = unsafe { key.read_now() }.as_chunks::<32>().0[0];
    let whole = nonce.fract() == 0.0 && (0.0..(1u64 << 53) as f64).contains(&nonce);
    ensure(whole, "the nonce must be a whole number from 0 to 2^53 - 1")?;
    // A deviation too small for float32 would silently add no noise.
    let usable =
        std_dev == 0.0 || (f64::from(f32::MIN_POSITIVE)..=f64::from(f32::MAX)).contains(&std_dev);
    ensure(usable, "stdDev must be 0, or positive and within the range of float32")?;
    let (nonce, std_dev, scale) = (nonce as u64, std_dev as f32, scale as f32);
    ensure(scale.is_finite(), "scale must be a finite float32")?;
    enqueue((x, out), move |(x, out)| {
        parallel::chunks(out, 2 * PAIRS, 16 * x.len(), |task, out| {
            SCRATCH.with_borrow_mut(|scratch| {
                add_draws(x, task * PAIRS, out, (&key, nonce), (std_dev, scale), scratch)
            })
        })
    })
}

/// Fills `out` from pair `first` of `x` and of the stream on, with at most `PAIRS` pairs.
fn add_draws(
    x: &[f32],
    first: usize,
    out: &mut [f32],
    (key, nonce): (&[u8; 32], u64),
    (std_dev, scale): (f32, f32),
    Scratch(pairs, radii, angles): &mut Scratch,
) {
    let count = out.len().div_ceil(2);

    let (pairs, radii) = (&mut pairs[..count], &mut radii[..count]);
    keystream(key, nonce, first, pairs);
    let (pairs, whole, x) = (&*pairs, x, &x[2 * first..][..out.len()]);
    vectorized!({
        let runs = radii.chunks_mut(256).zip(angles.chunks_mut(256)).zip(pairs.chunks(256));
        for (((radii, angles), pairs), start) in runs.zip((first..).step_by(256)) {
            for at in (2 * start..2 * (start + 256)).step_by(16) {
                prefetch(whole.as_ptr().wrapping_add(at));
            }
            let mut lowest = u32::MAX;
            // The loop reads both words of each pair. With a gap between its reads, the compiler
            // would leave the last iterations to a slow scalar loop.
            for ((r, angle), pair) in radii.iter_mut().zip(angles).zip(pairs) {
                (*r, *angle) = (radius(word(pair, 0)), word(pair, 1));
                lowest = lowest.min(word(pair, 0));
            }
            if lowest >= REFINE_BELOW {
                continue;
            }
            for ((r, pair), at) in radii.iter_mut().zip(pairs).zip(start..) {
                if word(pair, 0) < REFINE_BELOW {
                    *r = refined_radius(key, nonce, at, word(pair, 0));
                }
            }
        }
        let ((out, last_out), (x, last_x)) = (out.as_chunks_mut::<2>(), x.as_chunks::<2>());
        for (((out, x), &angle), r) in out.iter_mut().zip(x).zip(&*angles).zip(&*radii) {
            let [cos, sin] = direction(angle);
            *out = [(x[0] + std_dev * (r * cos)) * scale, (x[1] + std_dev * (r * sin)) * scale];
        }
        if let ([out], [x]) = (last_out, last_x) {
            let z = radii[count - 1] * direction(word(&pairs[count - 1], 1))[0];
            *out = (x + std_dev * z) * scale;
        }
    });
}
