//! The C library: checks each argument, and calls [`Site`]. `tools/header` makes `include/atsrtu.h`
//! from this folder, with its comments.

mod errors;
mod log;
mod types;

use std::ffi::{CStr, c_char};
use std::ptr::{NonNull, null_mut};
use std::time::Duration;
use std::{panic, slice, thread};

use self::errors::guard;
use self::types::*;
use crate::base::log_queue;
use crate::{Error, PointId, Role, Site};

/// A running site.
pub struct CSite(Site);

/// Starts a site as `atsrtu run` does, and puts it in `*site`, or null if that fails. The site reloads
/// its files when they are saved. `settings` is null, or a list of "section.key=value" that override
/// the site file.
///
/// # Safety
/// Each text ends in a zero byte, and `settings` in a null pointer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_open(
    config: *const c_char,
    settings: *const *const c_char,
    site: *mut *mut CSite,
) -> i32 {
    guard(|| {
        let site = checked(site, "site")?;
        // SAFETY: the caller gives room for a pointer.
        unsafe { site.write(null_mut()) };
        // SAFETY: the caller gives a text that ends.
        let config = unsafe { text(config, "config") }?;
        // SAFETY: the caller gives a list that ends, of texts that end.
        let settings = unsafe { texts(settings) }?;
        let open = move || {
            block_signals();
            Site::open(config, &settings.iter().map(String::as_str).collect::<Vec<_>>())
        };
        // The site's threads inherit this one's signal mask, and the caller's stack may be small.
        let opening = thread::Builder::new().spawn(open).map_err(|error| Error::Start(error.to_string()))?;
        let opened = opening.join().unwrap_or_else(|panic| panic::resume_unwind(panic));
        log_queue::flush();
        let opened = opened?;
        // SAFETY: the caller gives room for a pointer.
        unsafe { site.write(Box::into_raw(Box::new(CSite(opened)))) };
        Ok(())
    })
}

/// Stops the site, and returns once its sockets are closed. Null is allowed.
///
/// # Safety
/// No other call on `site` is under way, and none follows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_close(site: *mut CSite) {
    guard(|| {
        if !site.is_null() {
            // SAFETY: it came from `atsrtu_open`, and nothing else uses it.
            drop(unsafe { Box::from_raw(site) });
            log_queue::flush();
        }
        Ok(())
    });
}

/// Reads `count` points of one type from number `first` on, all as of one instant. A number with no
/// point reads 0 and not valid. After an error `samples` is untouched.
///
/// # Safety
/// `samples` has room for `count`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_read(
    site: *const CSite,
    rtu: u32,
    r#type: u32,
    first: u32,
    count: usize,
    samples: *mut CSample,
) -> i32 {
    guard(|| {
        // SAFETY: the site is open, and `read` gives `count` samples.
        unsafe {
            let samples = checked(samples, "samples")?;
            fill(samples, opened(site)?.read(rtu_number(rtu)?, point(r#type, first)?, count)?);
        }
        Ok(())
    })
}

/// Puts the RTU's `ATSRTU_LINK_` in `*link`.
///
/// # Safety
/// `link` has room for one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_link(site: *const CSite, rtu: u32, link: *mut u32) -> i32 {
    guard(|| {
        // SAFETY: the site is open, and there is room.
        unsafe { checked(link, "link")?.write(link_number(opened(site)?.link(rtu_number(rtu)?)?)) };
        Ok(())
    })
}

/// Writes `count` DIs or AIs of a `none` RTU from number `first` on: all as one change, or none.
///
/// # Safety
/// `values` holds `count`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_write(
    site: *const CSite,
    rtu: u32,
    r#type: u32,
    first: u32,
    count: usize,
    values: *const f64,
) -> i32 {
    guard(|| {
        if count > PointId::MAX_NUMBER as usize {
            return Err(out_of_range("count", count));
        }
        let values = checked(values.cast_mut(), "values")?;
        // SAFETY: the site is open.
        let site = unsafe { opened(site) }?;
        // SAFETY: the caller gives that many values.
        let values = unsafe { slice::from_raw_parts(values.as_ptr(), count) };
        site.write(rtu_number(rtu)?, point(r#type, first)?, values)
    })
}

/// Fires DO `number` once, and returns when it has gone out or been refused; a Modbus device's reply
/// is waited for. It is never tried again.
///
/// # Safety
/// `site` is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_command(site: *const CSite, rtu: u32, number: u32, value: f64) -> i32 {
    // SAFETY: the site is open.
    guard(|| unsafe { opened(site) }?.command(rtu_number(rtu)?, number, value))
}

/// Takes up to `capacity` events, oldest first, and puts their number in `*count`. If there is none,
/// it waits up to `timeout_ms` for one, and then succeeds with a count of 0.
///
/// # Safety
/// `events` has room for `capacity`, which is at least 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_wait(
    site: *const CSite,
    timeout_ms: u32,
    capacity: usize,
    events: *mut CEvent,
    count: *mut usize,
) -> i32 {
    guard(|| {
        let count = checked(count, "count")?;
        // SAFETY: the site is open, there is room for the count, and `wait` gives at most `capacity`.
        unsafe {
            count.write(0);
            let site = opened(site)?;
            let events = checked(events, "events")?;
            if capacity == 0 {
                return Err(out_of_range("capacity", capacity));
            }
            let taken = site.wait(capacity, Duration::from_millis(timeout_ms.into()));
            count.write(taken.len());
            fill(events, taken);
        }
        Ok(())
    })
}

/// Takes an `ATSRTU_ROLE_`. A change of role makes the forwarded points stale, so write them again
/// after it.
///
/// # Safety
/// `site` is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn atsrtu_set_role(site: *const CSite, role: u32) -> i32 {
    guard(|| {
        // SAFETY: the site is open.
        unsafe { opened(site) }?.set_role(match role {
            ATSRTU_ROLE_ACTIVE => Role::Active,
            ATSRTU_ROLE_STANDBY => Role::Standby,
            _ => return Err(out_of_range("role", role)),
        });
        Ok(())
    })
}

fn out_of_range(name: &str, value: impl std::fmt::Display) -> Error {
    Error::Argument(format!("`{name}` cannot be {value}"))
}

/// Refuses a pointer that is null or misaligned.
fn checked<T>(pointer: *mut T, name: &str) -> Result<NonNull<T>, Error> {
    let pointer = NonNull::new(pointer).ok_or_else(|| out_of_range(name, "null"))?;
    if pointer.is_aligned() { Ok(pointer) } else { Err(out_of_range(name, "misaligned")) }
}

fn rtu_number(rtu: u32) -> Result<u8, Error> {
    rtu.try_into().map_err(|_| out_of_range("rtu", rtu))
}

fn point(kind: u32, number: u32) -> Result<PointId, Error> {
    let known = TYPES.iter().find(|(known, _)| *known == kind);
    known.map(|&(_, kind)| PointId::new(kind, number)).ok_or_else(|| out_of_range("type", kind))
}

/// `site` is null, or open for as long as the result is used.
unsafe fn opened<'a>(site: *const CSite) -> Result<&'a Site, Error> {
    Ok(&unsafe { checked(site.cast_mut(), "site")?.as_ref() }.0)
}

/// `room` takes all of `items`. It need not be initialised, so no slice is made of it.
unsafe fn fill<T>(room: NonNull<T>, items: Vec<impl Into<T>>) {
    for (index, item) in items.into_iter().enumerate() {
        unsafe { room.add(index).write(item.into()) };
    }
}

/// `pointer` is null, or a text that ends in a zero byte.
unsafe fn text(pointer: *const c_char, name: &str) -> Result<String, Error> {
    let text = unsafe { CStr::from_ptr(checked(pointer.cast_mut(), name)?.as_ptr()) };
    text.to_str().map(str::to_owned).map_err(|_| Error::Argument(format!("`{name}` is not UTF-8")))
}

/// `list` is null, or texts up to a null pointer.
unsafe fn texts(list: *const *const c_char) -> Result<Vec<String>, Error> {
    if list.is_null() {
        return Ok(Vec::new());
    }
    let list = checked(list.cast_mut(), "settings")?;
    let pointers = (0..).map(|index| unsafe { list.add(index).read() });
    pointers
        .take_while(|pointer| !pointer.is_null())
        .map(|pointer| unsafe { text(pointer, "settings") })
        .collect()
}

/// Blocks signals on this thread, and so on those that it starts. The program's signals then go to its
/// own threads, and a peer that hangs up cannot end it with SIGPIPE. Signals for faults such as SIGSEGV
/// stay unblocked, for the program's crash handler.
fn block_signals() {
    #[cfg(unix)]
    // SAFETY: the set is a plain value, filled before it is used, and only this thread is affected.
    unsafe {
        let mut signals = std::mem::zeroed();
        libc::sigfillset(&mut signals);
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL] {
            libc::sigdelset(&mut signals, fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &signals, null_mut());
    }
}
