//! Our matrix product beside the `gemm` crate's, on the shapes of the models in the repository's
//! benchmark.
//!
//! With several threads, `gemm` gets the best of three ways for each shape: on one thread, with its
//! own threading, and with the batch or the rows divided by `rayon`. It is called from inside the
//! pool of `rayon`, which spares it a hand-over.

use crate::timing::{aligned, cells, medians, round};
use gemm::Parallelism;
use privgrad_kernels::gemm::{batched::multiply, epilogue::Epilogue, operand::Operand};
use rayon::prelude::*;

pub const HEADER: [&str; 7] = [
    "Product (batch × m × k × n)",
    "Ours, 1 thread",
    "`gemm`",
    "Ratio",
    "Ours, 2 threads",
    "`gemm`",
    "Ratio",
];

/// The use, `[batch, m, k, n]`, and the form. In the form, `ᵀ` marks a transposed operand, and `A₀`
/// a left operand that is half zeros, as it is after a ReLU.
const CASES: [(&str, [usize; 4], &str); 16] = [
    ("Small dense layer", [1, 64, 32, 32], "AB"),
    ("Dense layer", [1, 256, 784, 1000], "AB"),
    ("Its weight gradient", [1, 784, 256, 1000], "AᵀB"),
    ("Hidden layer", [1, 256, 256, 256], "AB"),
    ("The same after a ReLU", [1, 256, 256, 256], "A₀B"),
    ("Its input gradient", [1, 256, 256, 256], "ABᵀ"),
    ("Ten classes", [1, 256, 1000, 10], "AB"),
    ("Their input gradient", [1, 256, 10, 1000], "ABᵀ"),
    ("Their weight gradient", [1, 1000, 256, 10], "AᵀB"),
    ("One LSTM step", [1, 16, 128, 512], "AB"),
    ("Weight gradient of sequences", [1, 128, 8192, 512], "AᵀB"),
    ("Clipped sum", [1, 1, 256, 8192], "AB"),
    ("Per-example gradients", [64, 128, 32, 128], "AᵀB"),
    ("Per-example Gram matrices", [256, 32, 128, 32], "ABᵀ"),
    ("Attention scores", [512, 64, 32, 64], "ABᵀ"),
    ("Large square", [1, 1024, 1024, 1024], "AB"),
];

/// Seeded whole numbers, so that every order of summation gives the same result. It makes 16 more
/// than `len`, for `aligned`.
fn values(len: usize, mut state: u64, half_zeros: bool) -> Vec<f32> {
    let mut next = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        let value = [-4.0f32, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 4.0][(state >> 61) as usize];
        if half_zeros { value.max(0.0) } else { value }
    };
    (0..len + 16).map(|_| next()).collect()
}

#[derive(Clone, Copy)]
struct Problem<'a> {
    a: &'a [f32],
    b: &'a [f32],
    shape: [usize; 4],
    transposed: (bool, bool),
}

impl Problem<'_> {
    fn ours(self, out: &mut [f32]) {
        let [batch, m, k, n] = self.shape;
        let a = Operand::left(self.a, batch, m, self.transposed.0);
        let b = Operand::right(self.b, batch, n, self.transposed.1);
        multiply(a, b, k, Epilogue::default(), out).unwrap();
    }

    /// Fills `out` with the rows of one product from `first_row` on.
    fn peer_rows(self, matrix: usize, first_row: usize, out: &mut [f32], threads: Parallelism) {
        let [_, m, k, n] = self.shape;
        let (a_row, a_column) = if self.transposed.0 { (1, m) } else { (k, 1) };
        let (b_row, b_column) = if self.transposed.1 { (1, k) } else { (n, 1) };
        let (a, b) = (&self.a[matrix * m * k..][..m * k], &self.b[matrix * k * n..][..k * n]);
        let (a, rows) = (a[first_row * a_row..].as_ptr(), out.len() / n);
        assert!(first_row + rows <= m);
        #[rustfmt::skip]
        // SAFETY: the strides are those of whole `m` by `k` and `k` by `n` matrices, which the
        // slices hold, and the rows lie within `m`. `out` has `rows` rows of `n`.
        unsafe {
            gemm::gemm(
                rows, n, k,
                out.as_mut_ptr(), 1, n as isize, false,
                a, a_column as isize, a_row as isize,
                b.as_ptr(), b_column as isize, b_row as isize,
                0.0, 1.0, false, false, false, threads,
            )
        };
    }

    /// The peer's product in one of its three ways, which are numbered from 1.
    fn peer(self, way: usize, threads: usize, out: &mut [f32]) {
        let [batch, m, _, n] = self.shape;
        let rows = m.div_ceil(threads);
        match way {
            1 | 2 => {
                let threads =
                    if way == 1 { Parallelism::None } else { Parallelism::Rayon(threads) };
                let matrices = out.chunks_mut(m * n).enumerate();
                matrices.for_each(|(matrix, out)| self.peer_rows(matrix, 0, out, threads));
            }
            _ if batch > 1 => (out.par_chunks_mut(m * n).enumerate())
                .for_each(|(matrix, out)| self.peer_rows(matrix, 0, out, Parallelism::None)),
            _ => (out.par_chunks_mut(rows * n).enumerate())
                .for_each(|(part, out)| self.peer_rows(0, part * rows, out, Parallelism::None)),
        }
    }
}

pub fn print_rows(threads: usize) {
    for (name, shape @ [batch, m, k, n], form) in CASES {
        let (a_len, b_len, len) = (batch * m * k, batch * k * n, batch * m * n);
        let (mut a, mut b) = (values(a_len, 1, form.contains('₀')), values(b_len, 2, false));
        let (a, b) = (aligned(&mut a, a_len), aligned(&mut b, b_len));
        let problem =
            Problem { a, b, shape, transposed: (form.contains("Aᵀ"), form.contains("Bᵀ")) };
        let (mut expected, mut out) = (vec![0.0; len], vec![0.0; len + 16]);
        let out = aligned(&mut out, len);
        problem.ours(&mut expected);
        let times = medians(if threads == 1 { 2 } else { 4 }, |contender| {
            out.fill(f32::NAN);
            let time = match contender {
                0 => round(|| (), || problem.ours(out)),
                way => rayon::scope(|_| round(|| (), || problem.peer(way, threads, out))),
            };
            assert!(out == expected, "contender {contender} disagrees on {name}");
            time
        });
        println!("{name}, {form}, {batch} × {m} × {k} × {n} | {}", cells(&times));
    }
}
