//! Turns errors and panics into a code for the caller, and a text for the caller's thread.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::types::*;
use crate::{Error, Refusal};

thread_local! {
    static LAST: RefCell<CString> = RefCell::default();
}

/// Why the last failed call on this thread failed, or "". Never null. The text belongs to the
/// library, and lasts until this thread's next failed call or its end.
#[unsafe(no_mangle)]
pub extern "C" fn atsrtu_last_error() -> *const c_char {
    LAST.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Runs the body of a C call, and gives its code. No panic may unwind into the caller.
pub(super) fn guard(call: impl FnOnce() -> Result<(), Error>) -> i32 {
    let described = || call().map_err(|error| (code(&error), error.to_string()));
    let (code, text) = match catch_unwind(AssertUnwindSafe(described)) {
        Ok(Ok(())) => return ATSRTU_OK,
        Ok(Err(failure)) => failure,
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            (ATSRTU_ERROR_INTERNAL, format!("a bug in atsrtu: {text}"))
        }
    };
    // A thread that is ending has nowhere to keep the text.
    _ = LAST.try_with(|last| last.replace(c_text(&text)));
    code
}

pub(super) fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', "\\0")).unwrap_or_default()
}

fn code(error: &Error) -> i32 {
    match error {
        Error::Argument(_) => ATSRTU_ERROR_ARGUMENT,
        Error::Start(_) => ATSRTU_ERROR_START,
        Error::Refused(Refusal::NoSuchRtu(_) | Refusal::NoSuchPoint(..)) => ATSRTU_ERROR_NOT_FOUND,
        Error::Refused(Refusal::ReadOnly(_)) => ATSRTU_ERROR_READ_ONLY,
        Error::Refused(Refusal::BadValue(_)) => ATSRTU_ERROR_VALUE,
        Error::Refused(Refusal::LinkDown(_)) => ATSRTU_ERROR_LINK_DOWN,
        Error::Refused(Refusal::Standby) => ATSRTU_ERROR_STANDBY,
        Error::Refused(Refusal::Busy) => ATSRTU_ERROR_BUSY,
        Error::Refused(Refusal::Failed(_)) => ATSRTU_ERROR_UNCONFIRMED,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn last() -> String {
        LAST.with_borrow(|last| last.to_str().unwrap().to_owned())
    }

    #[test]
    fn a_panic_becomes_a_code_and_a_text_on_its_own_thread() {
        assert_eq!(guard(|| panic!("slot\0 7")), ATSRTU_ERROR_INTERNAL);
        assert_eq!(guard(|| Ok(())), ATSRTU_OK);
        assert_eq!(last(), "a bug in atsrtu: slot\\0 7");
        assert_eq!(std::thread::spawn(last).join().unwrap(), "");
    }
}
