//! Compares the names of points, to tell a corrected name from the name of another signal.

use strsim::osa_distance;

/// Each of these turns a name's meaning round.
const NEGATIONS: [&str; 7] = ["no", "non", "not", "不", "无", "未", "非"];

/// In a shorter word, one letter more or less makes another word.
const SHORTEST_MISSPELT_WORD: usize = 4;

/// Whether one name is the other with its spelling mended, or with words added.
pub(super) fn reads_as_correction(old: &str, new: &str) -> bool {
    let old_digits = digits(old);
    let new_digits = digits(new);
    let is_renumbered = !old_digits.is_empty() && !new_digits.is_empty() && old_digits != new_digits;
    let old: Vec<String> = words(old).collect();
    let new: Vec<String> = words(new).collect();
    let has_same_words = old.concat() == new.concat() || is_within(&old, &new) || is_within(&new, &old);
    has_same_words && !is_renumbered && negations(&old) == negations(&new)
}

/// A name in lower case, with `#` for each number, so that the points of one row have one spelling.
pub(super) fn spelling(name: &str) -> String {
    let mut spelling = String::new();
    for letter in name.to_lowercase().chars() {
        if !letter.is_ascii_digit() {
            spelling.push(letter);
        } else if !spelling.ends_with('#') {
            spelling.push('#');
        }
    }
    spelling
}

/// The words of `name` that `other` lacks, in lower case.
pub(super) fn words_only_in(name: &str, other: &str) -> impl Iterator<Item = String> {
    words(name).filter(move |word| !words(other).any(|same| same == *word))
}

/// Whether `longer` has each word of `shorter`, in the same order.
fn is_within(shorter: &[String], longer: &[String]) -> bool {
    let mut rest = longer.iter();
    shorter.iter().all(|word| rest.any(|other| word == other || is_misspelling(word, other)))
}

/// Another last letter is no misspelling, since it often tells two devices apart: `PumpA` and `PumpB`.
fn is_misspelling(word: &str, other: &str) -> bool {
    let but_last = |word: &str| word.chars().rev().skip(1).collect::<String>();
    word.chars().count().max(other.chars().count()) >= SHORTEST_MISSPELT_WORD
        && osa_distance(word, other) == 1
        && but_last(word) != but_last(other)
}

fn negations(words: &[String]) -> usize {
    words.iter().filter(|word| NEGATIONS.contains(&word.as_str())).count()
}

/// In order, and in lower case. Chinese has no spaces, so each letter outside ASCII counts as a word.
fn words(name: &str) -> impl Iterator<Item = String> {
    let mut rest = name;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|letter: char| !letter.is_alphabetic());
        let first = rest.chars().next()?;
        let ascii = rest.len() - rest.trim_start_matches(|letter: char| letter.is_ascii_alphabetic()).len();
        let (word, after) = rest.split_at(ascii.max(first.len_utf8()));
        rest = after;
        Some(word.to_lowercase())
    })
}

fn digits(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_digit() && !"〇零一二三四五六七八九十".contains(letter), "")
}
