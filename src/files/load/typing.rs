//! Reads words, numbers and times, however they were typed: in any case, in full-width characters, or
//! with stray spaces.

use std::borrow::Cow;
use std::time::Duration;

fn is_zero_width(c: char) -> bool {
    matches!(c, '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}' | '\u{FEFF}')
}

/// The ASCII character that `c` stands for, or else `c`.
pub(super) fn fold(c: char) -> char {
    match c {
        '\u{FF01}'..='\u{FF5E}' => char::from((u32::from(c) - 0xFEE0) as u8),
        '‘' | '’' => '\'',
        '“' | '”' => '"',
        '\u{2212}' => '-',
        _ if !c.is_ascii() && c.is_whitespace() => ' ',
        _ => c,
    }
}

/// A quick test that most cells pass.
#[inline]
fn is_tidy(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic())
}

/// Drops zero-width characters and surrounding space, and changes nothing else.
#[inline]
pub(super) fn trim(text: &str) -> Cow<'_, str> {
    if is_tidy(text) {
        return text.into();
    }
    // Each of them starts with one of these bytes, as no Chinese character does.
    let may_have_any = !text.is_ascii() && memchr::memchr3(0xC2, 0xE2, 0xEF, text.as_bytes()).is_some();
    if !may_have_any || !text.contains(is_zero_width) {
        return text.trim().into();
    }
    text.replace(is_zero_width, "").trim().to_owned().into()
}

/// Turns full-width characters, curly quotes and odd spaces into ASCII, drops zero-width ones, and trims.
pub fn tidy(text: &str) -> Cow<'_, str> {
    if is_tidy(text) {
        return text.into();
    }
    let text = trim(text);
    if text.is_ascii() || text.chars().all(|c| fold(c) == c) {
        text
    } else {
        text.chars().map(fold).collect()
    }
}

pub(super) fn key_characters(text: &str) -> impl Iterator<Item = char> {
    text.chars()
        .map(fold)
        .filter(|&c| !(c.is_whitespace() || is_zero_width(c) || c == '_' || c == '-'))
        .flat_map(char::to_lowercase)
}

/// The form in which headers, keys and keywords are compared.
pub fn key(text: &str) -> String {
    key_characters(text).collect()
}

/// A finite number: decimal, with an exponent or not, or hexadecimal after `0x`.
pub fn number(text: &str) -> Option<f64> {
    let text = tidy(text);
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let Some(digits) = unsigned.strip_prefix("0x").or_else(|| unsigned.strip_prefix("0X")) else {
        return text.parse().ok().filter(|number: &f64| number.is_finite());
    };
    let size = u64::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))? as f64;
    Some(if text.starts_with('-') { -size } else { size })
}

/// A number with a unit of time. A bare number is refused, since its unit would be a guess.
pub fn duration(text: &str) -> Option<Duration> {
    let text = tidy(text);
    let (amount, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let milliseconds = match unit.to_lowercase().as_str() {
        "ms" | "msec" | "millisecond" | "milliseconds" | "毫秒" => 1.0,
        "s" | "sec" | "secs" | "second" | "seconds" | "秒" | "秒钟" => 1e3,
        "min" | "mins" | "minute" | "minutes" | "分" | "分钟" => 6e4,
        "h" | "hour" | "hours" | "时" | "小时" => 3.6e6,
        _ => return None,
    };
    let nanoseconds = (number(amount)? * milliseconds * 1e6).round();
    (0.0..u64::MAX as f64).contains(&nanoseconds).then(|| Duration::from_nanos(nanoseconds as u64))
}

/// Bytes such as `1A 2B`, `1a2b` or `0x1A, 0x2B`.
pub fn hex_bytes(text: &str) -> Option<Vec<u8>> {
    let text = tidy(text).to_ascii_lowercase();
    let words = text.split(|letter: char| letter.is_whitespace() || ",:-".contains(letter));
    let pairs = words.flat_map(|word| word.strip_prefix("0x").unwrap_or(word).as_bytes().chunks(2));
    let digit = |letter: u8| char::from(letter).to_digit(16).map(|digit| digit as u8);
    pairs.map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?)).collect()
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `mark` could be a thousands separator here, as in `1,000`.
pub(super) fn may_group_thousands(text: &str, mark: char) -> bool {
    text.trim_start_matches(['+', '-']).split_once(mark).is_some_and(|(high, low)| {
        is_digits(high) && is_digits(low) && high.len() <= 3 && low.len() == 3 && !high.starts_with('0')
    })
}
