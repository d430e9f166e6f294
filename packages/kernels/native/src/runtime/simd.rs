//! The choice of instruction set, made once at run time, and the floating-point mode.

use napi_derive::napi;
use pulp::Arch;
use std::sync::LazyLock;

pub(crate) static ARCH: LazyLock<Arch> = LazyLock::new(|| {
    match std::env::var("PRIVGRAD_SIMD").unwrap_or_default().to_lowercase().as_str() {
        "scalar" => Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        "avx2" => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
        _ => Arch::new(),
    }
});

/// The name of the instruction set in use.
#[napi(catch_unwind)]
pub fn instruction_set() -> &'static str {
    match *ARCH {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => "avx512",
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "avx2",
        #[cfg(target_arch = "aarch64")]
        Arch::Neon(_) => "neon",
        _ => "scalar",
    }
}

/// The `FnOnce` bound makes the compiler infer that kind for the closure. An `Fn` or `FnMut`
/// closure would be called through a shim that is not always inlined, and so run on the oldest
/// instruction set.
#[inline(always)]
pub(crate) fn dispatch<R>(body: impl FnOnce() -> R) -> R {
    ARCH.dispatch(body)
}

/// Compiles plain loops once for each instruction set and runs the best. Only functions that are
/// inlined into the body get that instruction set.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::runtime::simd::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// As `vectorized`, for a body that uses explicit vectors through `simd`.
macro_rules! with_simd {
    (|$simd:ident| $body:expr) => {
        match *$crate::runtime::simd::ARCH {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => $simd.vectorize(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => $simd.vectorize(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => $simd.vectorize(
                #[inline(always)]
                || $body,
            ),
            _ => {
                let $simd = pulp::Scalar::new();
                $body
            }
        }
    };
}
pub(crate) use with_simd;

/// While this lives, results below 2^-126 become zero on this thread. Some x86 processors take a
/// hundred times as long over such numbers; ARM ones do not, and are left alone.
///
/// Rust formally assumes the default floating-point mode, and the compiler may evaluate a constant
/// expression in it. So whether a subnormal result is flushed must never matter for memory safety,
/// and no unchecked index in this crate depends on a computed float.
pub(crate) struct FlushToZero {
    #[cfg(target_arch = "x86_64")]
    saved: u32,
}

#[cfg(target_arch = "x86_64")]
impl FlushToZero {
    pub fn new() -> Self {
        let mut saved = 0u32;
        // SAFETY: every x86-64 processor has MXCSR, and both operands point to a live `u32`. Only
        // the flush-to-zero bit changes, so no exception is unmasked; see above for that bit.
        unsafe {
            std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut saved, options(nostack));
            std::arch::asm!("ldmxcsr [{}]", in(reg) &(saved | 0x8000), options(nostack));
        }
        Self { saved }
    }
}

#[cfg(not(target_arch = "x86_64"))]
impl FlushToZero {
    pub fn new() -> Self {
        Self {}
    }
}

impl Drop for FlushToZero {
    fn drop(&mut self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `saved` was read from MXCSR, so it has no reserved bit set and loads without
        // fault.
        unsafe {
            std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const self.saved, options(nostack));
        }
    }
}
