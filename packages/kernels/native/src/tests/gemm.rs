//! The operands are small whole numbers, so every order of summation is exact in float32, and
//! results must equal the naive ones with no tolerance.

use super::Random;
use crate::gemm::batched::multiply;
use crate::gemm::epilogue::{Combine, Epilogue};
use crate::gemm::offsets::OffsetTable;
use crate::gemm::operand::Operand;
use crate::gemm::panels::Panels;
use crate::gemm::product::Product;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;

/// Numbers from -4 to 4, of which about `percent_zero` in a hundred are 0.
fn values(random: &mut Random, len: usize, percent_zero: usize) -> Vec<f32> {
    let mut next = || match random.below(100) < percent_zero {
        true => 0.0,
        false => [-4.0, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 4.0][random.below(8)],
    };
    (0..len).map(|_| next()).collect()
}

#[derive(Clone, Copy, Debug)]
struct Case {
    counts: (usize, usize),
    shape: [usize; 3],
    transposed: (bool, bool),
}

impl Case {
    fn every_transposition(shape: [usize; 3]) -> [Self; 4] {
        let both = [(false, false), (false, true), (true, false), (true, true)];
        both.map(|transposed| Self { counts: (1, 1), shape, transposed })
    }

    fn naive(self, a: &[f32], b: &[f32], epilogue: Epilogue, at: usize) -> f32 {
        let [m, k, n] = self.shape;
        let (matrix, i, j) = (at / (m * n), at / n % m, at % n);
        let (a, b) = (&a[matrix % self.counts.0 * m * k..], &b[matrix % self.counts.1 * k * n..]);
        let mut sum = epilogue.bias.map_or(0.0, |bias| bias[j]);
        for p in 0..k {
            sum += a[if self.transposed.0 { p * m + i } else { i * k + p }]
                * b[if self.transposed.1 { j * k + p } else { p * n + j }];
        }
        match epilogue.other {
            Some((x, Combine::Add)) => sum += x[at],
            Some((y, Combine::ReluGradient)) if y[at] <= 0.0 => sum = 0.0,
            _ => {}
        }
        if epilogue.relu && sum < 0.0 { 0.0 } else { sum }
    }

    /// Checks the product with a random epilogue, and that nothing is written around the result.
    fn check_on(self, a: &[f32], b: &[f32], random: &mut Random) {
        const FENCE: usize = 80;
        let [m, k, n] = self.shape;
        let len = self.counts.0.max(self.counts.1) * m * n;
        let (bias, other) = (values(random, n, 0), values(random, len, 20));
        let combine = [None, Some(Combine::Add), Some(Combine::ReluGradient)][random.below(3)];
        let epilogue = Epilogue {
            accumulate: false,
            bias: Some(&bias[..]).filter(|_| random.below(2) == 0),
            other: combine.map(|combine| (&other[..], combine)),
            relu: random.below(4) == 0,
        };
        let mut fenced = vec![0.5; len + 2 * FENCE];
        let left = Operand::left(a, self.counts.0, m, self.transposed.0);
        let right = Operand::right(b, self.counts.1, n, self.transposed.1);
        multiply(left, right, k, epilogue, &mut fenced[FENCE..][..len]).unwrap();
        for (index, &got) in fenced.iter().enumerate() {
            let at = index.checked_sub(FENCE).filter(|&at| at < len);
            let expected = at.map_or(0.5, |at| self.naive(a, b, epilogue, at));
            let same = got == expected || (got.is_nan() && expected.is_nan());
            assert!(same, "{self:?}: {got} and not {expected} at {at:?}");
        }
    }

    fn check(self, percent_zero: (usize, usize), random: &mut Random) {
        let [m, k, n] = self.shape;
        let a = values(random, self.counts.0 * m * k, percent_zero.0);
        let b = values(random, self.counts.1 * k * n, percent_zero.1);
        self.check_on(&a, &b, random);
    }
}

#[test]
fn matches_naive_on_random_small_batches() {
    let random = &mut Random(1);
    for _ in 0..200 {
        let case = Case {
            counts: [(1, 1), (3, 3), (1, 2), (2, 1)][random.below(4)],
            shape: [1 + random.below(30), random.below(12), 1 + random.below(70)],
            transposed: (random.below(2) == 0, random.below(2) == 0),
        };
        case.check((0, 0), random);
    }
}

#[test]
fn matches_naive_on_the_shapes_of_each_method() {
    let random = &mut Random(2);
    let shapes = [
        [2, 300, 9],   // Dot products.
        [1, 23, 600],  // A vector times a matrix, in several blocks.
        [600, 23, 1],  // A matrix times a vector.
        [400, 5, 70],  // Several blocks of rows, which share packed panels.
        [25, 800, 70], // Several blocks of both rows and columns.
        [5, 1600, 9],  // Several passes over the depth.
        [50, 400, 9],  // A transposed left operand that is packed into strips.
        [7, 2100, 5],  // A weight gradient, which is cut by depth.
    ];
    for case in shapes.into_iter().flat_map(Case::every_transposition) {
        case.check((0, 0), random);
    }
}

#[test]
fn matches_naive_where_zeros_are_skipped() {
    let random = &mut Random(3);
    // 96 and 126 columns suit the sparse product with both AVX2 and AVX-512.
    for (shape, percent_zero) in [([131, 70, 96], (60, 0)), ([126, 70, 50], (0, 60))] {
        for case in Case::every_transposition(shape) {
            case.check(percent_zero, random);
        }
    }
}

#[test]
fn matches_naive_where_a_zero_meets_infinity() {
    let random = &mut Random(4);
    let (a, mut b) = (values(random, 50 * 50, 60), values(random, 50 * 96, 0));
    b[100] = f32::INFINITY;
    Case::every_transposition([50, 50, 96])[0].check_on(&a, &b, random);
}

/// The instruction set and the pool are chosen once for a process, so each choice needs a new one.
#[test]
fn holds_for_other_instruction_sets_and_thread_counts() {
    for (simd, threads) in [("avx2", "3"), ("scalar", "1")] {
        let output = Command::new(std::env::current_exe().unwrap())
            .arg("gemm::matches_naive")
            .envs([("PRIVGRAD_SIMD", simd), ("PRIVGRAD_THREADS", threads)])
            .output()
            .unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && !text.contains(" 0 passed"), "{simd}: {text}");
    }
}

#[test]
fn refuses_every_array_that_is_too_short() {
    let ones = [1.0; 6];
    let (pairs, units) = (OffsetTable::strided(3, 2), OffsetTable::strided(2, 1));
    let other = |values| Some((values, Combine::Add));
    let epilogue =
        Epilogue { bias: Some(&ones[..2]), other: other(&ones[..]), ..Epilogue::default() };
    let valid = Product {
        a: &ones,
        rows: pairs.all(),
        depth: units.all(),
        b: &ones[..4],
        b_stride: 2,
        n: 2,
        c_rows: pairs.all(),
        epilogue,
        ..Product::default()
    };
    let refused = |product: Product, len: usize| {
        // The arrays are longer than their slices, so a missing check is a failure and not a crash.
        catch_unwind(AssertUnwindSafe(|| product.write_to(&mut [0.0; 6][..len]))).is_err()
    };
    assert!(!refused(valid, 6));
    assert!(refused(valid, 5));
    assert!(refused(Product { a: &ones[..5], ..valid }, 6));
    assert!(refused(Product { b: &ones[..3], ..valid }, 6));
    assert!(refused(Product { b_stride: usize::MAX, ..valid }, 6));
    assert!(refused(Product { c_rows: pairs.take(2), ..valid }, 6));
    for epilogue in [
        Epilogue { bias: Some(&ones[..1]), ..epilogue },
        Epilogue { other: other(&ones[..5]), ..epilogue },
    ] {
        assert!(refused(Product { epilogue, ..valid }, 6));
    }
}

#[test]
fn refuses_to_pack_from_an_array_that_is_too_short() {
    for transposed in [false, true] {
        let ones = [1.0; 9];
        let pack =
            |len| catch_unwind(|| Panels::default().fill(&ones[..len], 3, transposed, (3, 3)));
        assert!(pack(9).is_ok() && pack(8).is_err());
    }
}

/// A product checks only the last offset of a table, so a larger one before it would go unchecked.
#[test]
fn refuses_offsets_that_decrease() {
    assert_eq!(*OffsetTable::new(vec![0, 0, 5]), [0, 0, 5]);
    assert!(catch_unwind(|| OffsetTable::new(vec![0, 1000, 1])).is_err());
    assert!(catch_unwind(|| OffsetTable::strided(3, usize::MAX / 2 + 1)).is_err());
}
