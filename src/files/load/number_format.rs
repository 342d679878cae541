//! The number formats that make an ID of a number, such as `00000`.

/// The leading zeros that a number format shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ZeroPadding {
    /// Zeros that always stand in front, as in `"0"0`.
    pub zeros: u8,
    /// The least number of digits after them.
    pub width: u8,
}

impl ZeroPadding {
    /// `None` for a format that adds no zeros, or that shows anything but digits.
    pub fn of_format(code: &str) -> Option<ZeroPadding> {
        let mut padding = ZeroPadding { zeros: 0, width: 0 };
        let mut quoted = false;
        let mut escaped = false;
        let mut in_digits = false;
        let mut characters = code.split(';').next()?.chars();
        while let Some(c) = characters.next() {
            let literal = std::mem::take(&mut escaped) || quoted;
            match c {
                '"' => quoted = !quoted,
                ' ' => {}
                '0' if literal && !in_digits => padding.zeros = padding.zeros.checked_add(1)?,
                _ if literal => return None,
                '\\' => escaped = true,
                // A space as wide as the next character.
                '_' => drop(characters.next()),
                // A colour or a locale.
                '[' => drop(characters.find(|&c| c == ']')),
                '0' | '#' => {
                    in_digits = true;
                    padding.width = padding.width.checked_add(u8::from(c == '0'))?;
                }
                _ => return None,
            }
        }
        (in_digits && (padding.zeros > 0 || padding.width > 1)).then_some(padding)
    }
}
