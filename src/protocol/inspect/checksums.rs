//! Finds the algorithm and byte order that frames with a wrong checksum were really made with.

use std::collections::BTreeSet;

use serde::Serialize;

use super::frames::Mismatch;
use crate::model::frame::{Checksum, Field, FieldRole};
use crate::model::layout::ByteOrder;

/// Different frames past this many, for one field, are counted but not tried.
const MAX_SAMPLES: usize = 2000;
/// An answer is sure if chance would give one as good less often than this.
const SURE: f64 = 1e-5;

/// Collects the frames whose checksum is wrong, and then tries every algorithm on them.
#[derive(Debug, Default)]
pub struct ChecksumSearch<'a> {
    fields: Vec<Failures<'a>>,
}

/// The frames in which one checksum field was wrong.
#[derive(Debug)]
struct Failures<'a> {
    field: &'a Field,
    count: usize,
    /// The covered bytes and the stored checksum. A frame that repeats is no further evidence.
    samples: BTreeSet<(Vec<u8>, Vec<u8>)>,
}

/// What the search found for one checksum field.
#[derive(Debug, Serialize)]
pub struct ChecksumFinding {
    pub field: String,
    /// How many frames had it wrong.
    pub failed: usize,
    /// How many different frames were tried, and how many of them each candidate fits.
    pub tried: usize,
    pub fitted: usize,
    /// There is one candidate, and chance is very unlikely to explain it.
    pub sure: bool,
    /// Those that fit best, if they fit more than half.
    pub candidates: Vec<Candidate>,
}

/// An algorithm and a byte order that fit the frames, with the edits that would make the table use them.
#[derive(Debug, Serialize)]
pub struct Candidate {
    pub algorithm: String,
    pub order: &'static str,
    pub changes: Vec<Edit>,
}

/// What to write in one cell of the table.
#[derive(Debug, Serialize)]
pub struct Edit {
    pub cell: String,
    pub write: String,
}

impl<'a> ChecksumSearch<'a> {
    /// Notes one frame with a wrong checksum.
    pub fn add(&mut self, Mismatch { field, covered, stored }: Mismatch<'a>) {
        let index =
            self.fields.iter().position(|known| std::ptr::eq(known.field, field)).unwrap_or_else(|| {
                self.fields.push(Failures { field, count: 0, samples: BTreeSet::new() });
                self.fields.len() - 1
            });
        let failures = &mut self.fields[index];
        failures.count += 1;
        if failures.samples.len() < MAX_SAMPLES {
            failures.samples.insert((covered, stored));
        }
    }

    /// Runs the search, for each field that was ever wrong.
    pub fn findings(&self) -> Vec<ChecksumFinding> {
        self.fields.iter().map(Failures::search).collect()
    }
}

impl Failures<'_> {
    fn search(&self) -> ChecksumFinding {
        let size = self.field.size;
        let tried = self.samples.len();
        let orders: &[ByteOrder] =
            if size == 1 { &[self.field.order] } else { &[ByteOrder::Big, ByteOrder::Little] };
        let algorithms = Checksum::names().filter_map(|name| Checksum::named(&name));
        let algorithms: Vec<Checksum> =
            algorithms.filter(|one| one.size().is_none_or(|own| own == size)).collect();
        let trials = algorithms.iter().flat_map(|one| orders.iter().map(move |&order| (one, order)));
        let mut best: Vec<_> = trials.map(|(one, order)| (self.fits(one, order), one, order)).collect();
        let choices = best.len();
        let fitted = best.iter().map(|(fits, ..)| *fits).max().unwrap_or(0);
        best.retain(|(fits, ..)| *fits == fitted && 2 * fitted > tried);
        let sure = match best[..] {
            [(_, algorithm, _)] => {
                // However wide its field, a sum of a few bytes is worth about one byte of evidence.
                let bits = f64::from(algorithm.bits().unwrap_or(8));
                let subsets: f64 =
                    (0..tried - fitted).map(|at| ((tried - at) as f64 / (at + 1) as f64).log2()).sum();
                (choices as f64).log2() + subsets - bits * (fitted as f64) < SURE.log2()
            }
            _ => false,
        };
        let candidates = best.iter().map(|&(_, algorithm, order)| self.candidate(algorithm, order)).collect();
        ChecksumFinding {
            field: self.field.name.clone(),
            failed: self.count,
            tried,
            fitted,
            sure,
            candidates,
        }
    }

    /// How many of the samples have the checksum that this algorithm and byte order give.
    fn fits(&self, algorithm: &Checksum, order: ByteOrder) -> usize {
        let mut computed = vec![0; self.field.size];
        let fitting = self.samples.iter().filter(|(covered, stored)| {
            order.write(algorithm.of(covered), &mut computed);
            computed == *stored
        });
        fitting.count()
    }

    fn candidate(&self, algorithm: &Checksum, order: ByteOrder) -> Candidate {
        let field = self.field;
        let mut changes = Vec::new();
        let word = if order == ByteOrder::Little { "le" } else { "be" };
        let is_in_table = match &field.role {
            FieldRole::Checksum { algorithm: own, .. } => own.name() == algorithm.name(),
            _ => false,
        };
        if !is_in_table {
            changes.push(Edit { cell: field.value_cell.to_string(), write: algorithm.name().to_owned() });
        }
        if order != field.order {
            changes.push(Edit {
                cell: field.type_cell.to_string(),
                write: format!("u{} {word}", 8 * field.size),
            });
        }
        Candidate { algorithm: algorithm.name().to_owned(), order: word, changes }
    }
}
