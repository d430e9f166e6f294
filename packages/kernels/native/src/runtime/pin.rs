//! Keeps the addon's code in memory until the process ends.
//!
//! When a worker thread ends, Node unloads each addon that no other thread has loaded. The thread
//! pool lives as long as the process, so its threads would then run code that is no longer mapped.
//! So would the destructors of the worker's own thread-local variables.

use napi::bindgen_prelude::retain_current_module_for_unload_safety;
use napi_derive::napi;

/// Runs whenever Node loads the addon, before any other function of it can be called.
#[napi(module_exports)]
pub fn pin_library() {
    retain_current_module_for_unload_safety();
}
