//! Finds the encoding of a text file.

use encoding_rs::{Encoding, GB18030, UTF_8, UTF_16BE, UTF_16LE};

use super::error::LoadError;

/// Decodes UTF-8 or UTF-16, with or without a byte order mark, or GB18030 (which includes GBK).
/// The error is a sentence for people.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    decode(bytes).map_err(|why| why.to_string())
}

fn decode(bytes: &[u8]) -> Result<String, LoadError> {
    let (encoding, mark) = match Encoding::for_bom(bytes) {
        Some(marked) => marked,
        None => (unmarked_encoding(bytes)?, 0),
    };
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.contains('\0') {
        return Err(LoadError::NotText);
    }
    if damaged {
        let line = 1 + text.chars().take_while(|&c| c != '\u{FFFD}').filter(|&c| c == '\n').count();
        let expected = if encoding == GB18030 { "UTF-8, UTF-16 or GB18030" } else { encoding.name() };
        return Err(LoadError::BadEncoding { line, expected });
    }
    Ok(text.into_owned())
}

fn unmarked_encoding(bytes: &[u8]) -> Result<&'static Encoding, LoadError> {
    if bytes.contains(&0) {
        // Each ASCII character of UTF-16 has a zero high byte.
        let zeros = |first| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
        let even = zeros(0);
        let odd = zeros(1);
        return Ok(if even.max(odd) * 16 < bytes.len() {
            UTF_8
        } else if odd > even {
            UTF_16LE
        } else {
            UTF_16BE
        });
    }
    if str::from_utf8(bytes).is_ok() {
        return Ok(UTF_8);
    }
    // Damaged UTF-8 often passes for GB18030, as nonsense. The reverse all but never happens.
    let lines = || bytes.split(|&byte| byte == b'\n').map(str::from_utf8);
    let is_chinese = |line: &str| line.chars().filter(|c| ('\u{4E00}'..='\u{9FFF}').contains(c)).count() > 2;
    match (lines().position(|line| line.is_ok_and(is_chinese)), lines().position(|line| line.is_err())) {
        (Some(good), Some(bad)) => {
            Err(LoadError::MixedEncodings { utf8_line: good + 1, other_line: bad + 1 })
        }
        _ => Ok(GB18030),
    }
}

/// Decodes a file so that every line, the last included, ends in a line feed.
pub(super) fn decode_lines(bytes: &[u8]) -> Result<String, LoadError> {
    let mut text = decode(bytes)?;
    let mut after_return = false;
    text.retain(|c| !(std::mem::replace(&mut after_return, c == '\r') && c == '\n'));
    if text.contains('\r') {
        text = text.replace('\r', "\n");
    }
    // Old DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1A}').len());
    if !text.ends_with('\n') {
        text.reserve_exact(1);
        text.push('\n');
    }
    Ok(text)
}
