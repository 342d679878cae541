//! Lines that stay at the bottom of a terminal while the log scrolls above them.
//!
//! Only the log's thread draws them, so a terminal that has stopped holds up nothing else. Between two
//! drawings the cursor rests on their first line, which needs no knowledge of the terminal's size.

use std::io::{self, IsTerminal, Write};

use parking_lot::Mutex;

use crate::base::log_queue;

// Control sequences of ECMA-48 and the VT100.
const ERASE_TO_END_OF_SCREEN: &str = "\r\x1b[J";
const CUT_LONG_LINES: &str = "\x1b[?7l";
const WRAP_LONG_LINES: &str = "\x1b[?7h";
const CURSOR_UP: &str = "\x1b[A";

struct NextFooter {
    /// Empty for no footer.
    text: String,
    /// The log's thread has been woken to draw it, and has not yet done so.
    is_due: bool,
}

static NEXT_FOOTER: Mutex<NextFooter> = Mutex::new(NextFooter { text: String::new(), is_due: false });

/// The footer on standard output. Dropping this erases it.
pub struct Footer(());

impl Footer {
    /// `None` unless standard output is a terminal that can move its cursor.
    pub fn on_terminal() -> Option<Footer> {
        let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
        (io::stdout().is_terminal() && !is_dumb).then(|| Footer(()))
    }

    /// Whether the terminal has since been closed.
    pub fn has_lost_terminal(&self) -> bool {
        !io::stdout().is_terminal()
    }

    /// Replaces the footer's lines. It never waits for the terminal.
    pub fn show(&self, text: String) {
        let before = std::mem::replace(&mut *NEXT_FOOTER.lock(), NextFooter { text, is_due: true });
        if !before.is_due {
            // An empty entry writes nothing to the log, but the footer is drawn after it.
            log_queue::push(tracing::Level::INFO, Vec::new());
        }
    }
}

impl Drop for Footer {
    fn drop(&mut self) {
        self.show(String::new());
    }
}

/// Writes the log to standard error, above the footer if there is one.
#[derive(Default)]
pub struct LogWriter {
    is_footer_drawn: bool,
}

impl LogWriter {
    /// Errors are ignored, as there is nowhere left to report them.
    pub fn write(&mut self, entry: &[u8]) {
        if self.is_footer_drawn {
            send_to_terminal(ERASE_TO_END_OF_SCREEN);
        }
        _ = io::stderr().write_all(entry);
        let text = take_next_footer();
        self.is_footer_drawn = !text.is_empty();
        if self.is_footer_drawn {
            // The terminal puts a cut line's last character in the last column. So end each with a space.
            let text = text.replace('\n', " \n") + " ";
            let back_to_first_line = CURSOR_UP.repeat(text.matches('\n').count());
            send_to_terminal(&format!("{CUT_LONG_LINES}{text}{WRAP_LONG_LINES}\r{back_to_first_line}"));
        }
    }
}

fn take_next_footer() -> String {
    let mut next = NEXT_FOOTER.lock();
    next.is_due = false;
    next.text.clone()
}

fn send_to_terminal(text: &str) {
    let mut out = io::stdout().lock();
    _ = out.write_all(text.as_bytes()).and_then(|()| out.flush());
}
