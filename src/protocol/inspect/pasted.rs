//! Hex as people paste it: from a document, from source code, or as a dump with offsets.

/// A line of a dump has at most this many bytes before its column of text.
const DUMP_WIDTH: usize = 16;

/// Why pasted text cannot be read as bytes.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct BadHex {
    line: usize,
    problem: String,
}

/// Gives one chunk of bytes for each line, or for each dump that has offsets.
pub fn read_hex(text: &str) -> Result<Vec<Vec<u8>>, BadHex> {
    let mut chunks = Vec::<Vec<u8>>::new();
    let mut in_dump = false;
    for (line, text) in (1..).zip(text.lines().map(str::trim)) {
        let bad = |problem| BadHex { line, problem };
        let Some((offset, columns)) = dump_line(text, in_dump).filter(|(offset, _)| in_dump || *offset == 0)
        else {
            let code =
                text.split(['#', ';']).next().and_then(|text| text.split("//").next()).unwrap_or_default();
            let bytes = bytes_of(code, usize::MAX).map_err(bad)?;
            in_dump &= bytes.is_empty();
            chunks.extend(Some(bytes).filter(|bytes| !bytes.is_empty()));
            continue;
        };
        if offset == 0 {
            chunks.push(Vec::new());
        }
        in_dump = true;
        match chunks.last_mut().filter(|dump| dump.len() == offset) {
            Some(dump) => dump.extend(bytes_of(columns, DUMP_WIDTH).map_err(bad)?),
            None => return Err(bad(format!("the offset {offset:04X} does not follow from the lines above"))),
        }
    }
    Ok(chunks)
}

/// The offset and the hex columns, if the line looks like part of a dump.
fn dump_line(text: &str, in_dump: bool) -> Option<(usize, &str)> {
    let (first, rest) = text.split_at(text.find(char::is_whitespace).unwrap_or(text.len()));
    let digits = first.trim_start_matches("0x").trim_end_matches(':');
    let has_colon = first.ends_with(':');
    let is_apart = has_colon || rest.starts_with("  ") || rest.starts_with('\t');
    let is_od = (6..=7).contains(&digits.len()) && rest.split_whitespace().all(|word| word.len() == 2);
    if !(4..=8).contains(&digits.len())
        || !(is_apart || is_od && !rest.is_empty() || in_dump && rest.is_empty())
    {
        return None;
    }
    let columns = rest.trim_start().split(if has_colon { "  " } else { "   " }).next()?.split('|').next()?;
    Some((usize::from_str_radix(digits, 16).ok()?, columns))
}

fn bytes_of(text: &str, most: usize) -> Result<Vec<u8>, String> {
    let text = text.replace("\\x", " 0x");
    let mut bytes = Vec::new();
    let is_mark = |letter: char| letter.is_whitespace() || ",:-{}[]()\"'，、".contains(letter);
    for word in text.split(is_mark).filter(|word| !word.is_empty()) {
        if bytes.len() >= most {
            break;
        }
        let marked = word.strip_prefix("0x").or(word.strip_prefix("0X")).or(word.strip_suffix(['h', 'H']));
        let digits: Option<Vec<u8>> =
            marked.unwrap_or(word).chars().map(|letter| Some(letter.to_digit(16)? as u8)).collect();
        let word: String = word.chars().take(24).flat_map(char::escape_debug).collect();
        match digits.as_deref() {
            None | Some([]) => return Err(format!("`{word}` is not hexadecimal")),
            Some(&[digit]) if marked.is_some() => bytes.push(digit),
            Some(odd) if odd.len() % 2 == 1 => return Err(format!("`{word}` has an odd number of digits")),
            Some(digits) => bytes.extend(digits.chunks(2).map(|pair| pair[0] << 4 | pair[1])),
        }
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_form_gives_the_same_bytes() {
        for text in [
            "AB 01 61 62",
            "ab016162",
            "ab:01:61:62 # a note",
            "AB-01\r\n61-62",
            "{0xAB, 0x1, 0x61, 0X62}; // a note",
            r#""\xab\x01\x61\x62""#,
            "ABH 01H，61h 62H",
            "0000   ab 01 61 62          ..ab",
            "00000000: ab01 6162  ..ab",
            "\t0x0000:  ab01 6162",
            "00000000  ab 01 61 62     |..ab|\n00000004",
            "000000 ab 01\n000002 61 62\n000004",
        ] {
            assert_eq!(read_hex(text).unwrap().concat(), [0xAB, 1, 0x61, 0x62], "{text}");
        }
    }

    #[test]
    fn neither_leading_zeros_nor_a_dumps_text_are_mistaken() {
        assert_eq!(read_hex("0000 0102").unwrap(), [[0, 0, 1, 2]]);
        let dump = format!("0000  {} {}\n0010  62", "61 ".repeat(16), "a".repeat(16));
        assert_eq!(read_hex(&dump).unwrap()[0].len(), 17);
    }

    #[test]
    fn a_fault_names_its_line() {
        let fault = |text| read_hex(text).unwrap_err().to_string();
        assert_eq!(fault("01\n0G"), "line 2: `0G` is not hexadecimal");
        assert_eq!(fault("012"), "line 1: `012` has an odd number of digits");
        assert_eq!(
            fault("0000  01\n0020  02"),
            "line 2: the offset 0020 does not follow from the lines above"
        );
    }
}
