//! Keeps the paths in an input from being looked up on this host.
//!
//! The config parser and the importers reach the file system only to follow a device's symlinks.

use std::ffi::c_char;

/// Takes the place of the C library's function, on which `fs::canonicalize` rests.
#[unsafe(no_mangle)]
extern "C" fn realpath(_path: *const c_char, _resolved: *mut c_char) -> *mut c_char {
    // SAFETY: this is the calling thread's own `errno`.
    unsafe { *libc::__errno_location() = libc::ENOENT };
    std::ptr::null_mut()
}
