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

/// The bound makes a closure `FnOnce` by nature. Any other kind is called through a shim that is
/// not always inlined, and then runs on the oldest instruction set.
#[inline(always)]
pub(crate) fn dispatch<R>(body: impl FnOnce() -> R) -> R {
    ARCH.dispatch(body)
}

/// Compiles plain loops once for each instruction set and runs the best. What the body calls must
/// be inlined to gain from it.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::simd::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// As `vectorized`, for a body that works in the vectors of `simd`.
macro_rules! in_vectors {
    (|$simd:ident| $body:expr) => {
        match *$crate::simd::ARCH {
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
pub(crate) use in_vectors;

macro_rules! prefetcher {
    ($(#[$doc:meta])* $name:ident, $hint:ident) => {
        $(#[$doc])*
        #[inline(always)]
        pub(crate) fn $name(address: *const f32) {
            // SAFETY: a prefetch never faults.
            #[cfg(target_arch = "x86_64")]
            unsafe {
                std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::$hint }>(address.cast());
            }
            #[cfg(not(target_arch = "x86_64"))]
            let _ = address;
        }
    };
}
prefetcher!(
    /// Asks for the cache line at `address`, which need not be valid.
    prefetch, _MM_HINT_T0
);
prefetcher!(
    /// As `prefetch`, into the second-level cache.
    prefetch_far, _MM_HINT_T1
);

/// While this lives, results below 2^-126 become zero on this thread. Some x86 processors take a
/// hundred times as long over such numbers; ARM ones do not, and are left alone.
pub(crate) struct FlushToZero {
    #[cfg(target_arch = "x86_64")]
    saved: u32,
}

#[cfg(target_arch = "x86_64")]
impl FlushToZero {
    pub fn new() -> Self {
        let mut saved = 0u32;
        // SAFETY: only the flush-to-zero bit changes, and `drop` restores it.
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
        // SAFETY: this is the mode that the thread had before.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const self.saved, options(nostack));
        }
    }
}
