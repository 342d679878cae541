//! Compares the names of points, to tell a mended name from the name of another signal.
//!
//! Almost any edit can make another signal: `扣车` and `取消扣车`, or `DC+` and `DC-`. So only the few edits
//! that are listed here count as mending.

use std::collections::BTreeSet;

/// At the end of a phrase, these say only that the point is a signal. Before other words they say more, as in
/// `Signal power failure`.
const FILLERS: [&str; 7] = ["alarm", "signal", "state", "status", "报警", "信号", "状态"];

/// Marks that only part words, as a space does.
const SEPARATORS: &str = ",，、:：_()（）";

/// In a shorter word, a slip of one letter makes another word.
const SHORTEST_MISSPELT_WORD: usize = 4;

/// Whether one name is the other with its case, spacing or slips of typing mended, or with fillers added.
pub(super) fn reads_as_correction(old: &str, new: &str) -> bool {
    spelling(old) == spelling(new) || is_within(old, new) || is_within(new, old)
}

/// What corrections leave of a name: which ASCII letters it has, and its other characters in order.
pub(super) fn gist(name: &str) -> String {
    let plain = FILLERS.iter().fold(spelling(name), |rest, filler| rest.replace(filler, ""));
    let letters: BTreeSet<char> = plain.chars().filter(char::is_ascii_alphabetic).collect();
    letters.into_iter().chain(plain.chars().filter(|other| !other.is_ascii_alphabetic())).collect()
}

/// A name without its case and spacing. Only two numbers stay apart.
fn spelling(name: &str) -> String {
    let mut spelling = String::new();
    for word in words(name) {
        if spelling.ends_with(char::is_numeric) && word.starts_with(char::is_numeric) {
            spelling.push(' ');
        }
        spelling.push_str(&word.to_lowercase());
    }
    spelling
}

/// Whether `longer` has each word of `shorter` in the same order, and besides them only fillers that end a phrase.
fn is_within(shorter: &str, longer: &str) -> bool {
    let mut wanted = words(shorter).peekable();
    for phrase in longer.split(|mark| SEPARATORS.contains(mark)) {
        let phrase: Vec<&str> = words(phrase).collect();
        let last_needed = phrase.iter().rposition(|word| !is_filler(word)).unwrap_or(phrase.len());
        for (place, word) in phrase.into_iter().enumerate() {
            if wanted.next_if(|wanted| is_same_word(wanted, word)).is_none() && place <= last_needed {
                return false;
            }
        }
    }
    wanted.next().is_none()
}

fn is_filler(word: &str) -> bool {
    FILLERS.iter().any(|filler| filler.eq_ignore_ascii_case(word))
}

fn is_same_word(one: &str, other: &str) -> bool {
    let (shorter, longer) = if one.len() <= other.len() { (one, other) } else { (other, one) };
    one.eq_ignore_ascii_case(other) || is_plain(one) && is_plain(other) && is_slip(shorter, longer)
}

/// In an abbreviation or a tag, such as `LSHH` or `PumpA`, every letter counts.
fn is_plain(word: &str) -> bool {
    word.starts_with(|first: char| first.is_ascii_alphabetic())
        && word.bytes().skip(1).all(|letter| letter.is_ascii_lowercase())
}

/// Two letters have changed places, or an inner one is doubled. Any other letter may make another word, as
/// `Left` and `Lift`, or `Fire` and `Fibre`, show.
fn is_slip(shorter: &str, longer: &str) -> bool {
    let shorter = shorter.to_ascii_lowercase().into_bytes();
    let longer = longer.to_ascii_lowercase().into_bytes();
    let alike = shorter.iter().zip(&longer).take_while(|(one, other)| one == other).count();
    let is_one_slip = match (&shorter[alike..], &longer[alike..]) {
        ([a, b, rest @ ..], [c, d, other_rest @ ..]) if (a, b, rest) == (d, c, other_rest) => true,
        (rest, [extra, other_rest @ ..]) => {
            shorter[..alike].last() == Some(extra) && !rest.is_empty() && rest == other_rest
        }
        _ => false,
    };
    is_one_slip && alike > 0 && shorter.len() >= SHORTEST_MISSPELT_WORD
}

/// Each run of ASCII letters or of digits, each filler, and each other character but the separators.
fn words(name: &str) -> impl Iterator<Item = &str> {
    let mut rest = name;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|mark: char| mark.is_whitespace() || SEPARATORS.contains(mark));
        let first = rest.chars().next()?;
        let after = if first.is_ascii_alphabetic() {
            rest.trim_start_matches(|letter: char| letter.is_ascii_alphabetic())
        } else if first.is_numeric() {
            rest.trim_start_matches(char::is_numeric)
        } else {
            FILLERS.iter().find_map(|filler| rest.strip_prefix(filler)).unwrap_or(&rest[first.len_utf8()..])
        };
        let word = &rest[..rest.len() - after.len()];
        rest = after;
        Some(word)
    })
}

#[cfg(test)]
mod tests {
    use super::reads_as_correction;

    #[test]
    fn case_spacing_slips_and_fillers_are_mended() {
        for (one, other) in [
            ("Firealarm", "FIRE ALARM"),
            ("Fan1,running", "Fan 1 (running)"),
            ("Fier 1", "Fire 1"),
            ("Flod alram", "Flood alarm"),
            ("Fire, Park", "Fire alarm, Park"),
            ("火灾", "火灾报警信号"),
        ] {
            assert!(reads_as_correction(one, other) && reads_as_correction(other, one), "{one}, {other}");
        }
    }

    #[test]
    fn any_other_edit_may_be_another_signal() {
        for (one, other) in [
            ("", "Fire"),
            ("", "Alarm"),
            ("-", "Fire"),
            ("PSD 1-11 open", "PSD 11-1 open"),
            ("Door 1 12", "Door 11 2"),
            ("1.5 m", "15 m"),
            ("１号风机", "２号风机"),
            ("风机①", "风机②"),
            ("DC+ earth fault", "DC- earth fault"),
            ("Level > 40", "Level < 40"),
            ("ACDB fault", "DCDB fault"),
            ("LSH 101", "LSHH 101"),
            ("Zone VII", "Zone VIII"),
            ("PumpAFault", "PumpBFault"),
            ("Door locked", "Door blocked"),
            ("Left door", "Lift door"),
            ("Star", "Start"),
            ("Fire alarm", "Fibre alarm"),
            ("Xinzhuang", "Xingzhuang"),
            ("Signal power failure", "Power failure"),
            ("Platform signal 1", "Platform 1"),
            ("Fault, signal", "Fault"),
            ("车站信号机房火灾", "车站机房火灾"),
            ("Door alarm", "Door status"),
            ("Door open", "Door open fault"),
            ("Fan running", "Fan 2 running"),
            ("Spare", "Spare pump fault"),
            ("门关闭", "门没有关闭"),
            ("扣车", "取消扣车"),
            ("高水位", "超高水位"),
        ] {
            assert!(!reads_as_correction(one, other) && !reads_as_correction(other, one), "{one}, {other}");
        }
    }
}
