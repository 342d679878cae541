//! What `decode` prints: each frame as it comes, then what was learnt of the checksums.

use std::fmt::Write;

use serde_json::{Value, json};

use super::Format;
use crate::app::cli::{Failure, Outcome, print, tell};
use crate::base::time::rfc3339;
use crate::plan::RtuPlan;
use crate::protocol::framed::Direction;
use crate::protocol::inspect::{
    ChecksumFinding, ChecksumSearch, Dissected, DryRun, Effects, FrameSink, NamedField, Passage, hex,
};

const BYTES_IN_LINE: usize = 32;

/// What is printed of one frame, whatever its protocol.
pub struct Entry {
    pub direction: Option<Direction>,
    pub message: Option<String>,
    pub refused: Option<String>,
    pub note: Option<String>,
    pub fields: Vec<NamedField>,
}

/// Prints each frame as it is decoded, and keeps the counts and warnings for the end.
pub struct Report<'a> {
    format: Format,
    all_points: bool,
    pub dry_run: DryRun<'a>,
    search: ChecksumSearch<'a>,
    warnings: Vec<String>,
    entries: usize,
    refused: usize,
    /// Entries whose envelope could be read.
    frames: usize,
    printed: Outcome,
}

impl<'a> FrameSink<'a> for Report<'a> {
    fn frame(&mut self, passage: Passage, bytes: &[u8], mut frame: Dissected<'a>) {
        let effects = self.dry_run.apply(&mut frame, passage.unix_ms.unwrap_or(0));
        let Dissected { direction, message, refused, note, fields, mismatch, .. } = frame;
        let message = message.map(|message| message.name.clone());
        self.add(passage, bytes, &Entry { direction, message, refused, note, fields }, &effects);
        mismatch.into_iter().for_each(|mismatch| self.search.add(mismatch));
    }

    fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }
}

impl<'a> Report<'a> {
    pub(super) fn new(rtu: &'a RtuPlan, format: Format, all_points: bool) -> Report<'a> {
        Report {
            format,
            all_points,
            dry_run: DryRun::new(rtu.id, &rtu.points),
            search: ChecksumSearch::default(),
            warnings: Vec::new(),
            entries: 0,
            refused: 0,
            frames: 0,
            printed: Ok(()),
        }
    }

    /// Counts and prints one frame.
    pub fn add(&mut self, passage: Passage, bytes: &[u8], frame: &Entry, effects: &Effects<'_>) {
        self.entries += 1;
        self.refused += usize::from(frame.refused.is_some());
        self.frames += usize::from(!frame.fields.is_empty());
        let text = match self.format {
            Format::Text => self.as_text(passage, bytes, frame, effects),
            Format::Json => {
                let entry = json!({
                    "id": self.entries,
                    "time": passage.unix_ms.map(rfc3339),
                    "from": passage.ends.map(|(from, _)| from),
                    "to": passage.ends.map(|(_, to)| to),
                    "direction": frame.direction.map(Direction::name),
                    "hex": hex(bytes),
                    "message": frame.message,
                    "refused": frame.refused,
                    "note": frame.note,
                    "fields": frame.fields,
                    "points": effects.points,
                    "unmapped": effects.unmapped,
                });
                format!("{}\n{entry}", if self.entries == 1 { "{\"frames\": [" } else { "," })
            }
        };
        if self.printed.is_ok() {
            self.printed = print(text);
        }
    }

    /// Gives the number of frames that were found.
    pub fn finish(self) -> Result<usize, Failure> {
        self.printed?;
        let findings = self.search.findings();
        print(match self.format {
            Format::Text => {
                let advice: String = findings.iter().map(advice).collect();
                format!("{} good, {} refused\n{advice}", self.entries - self.refused, self.refused)
            }
            Format::Json => {
                let opening = if self.entries == 0 { "{\"frames\": [" } else { "" };
                format!(
                    "{opening}\n],\n\"checksums\": {},\n\"warnings\": {}}}\n",
                    json!(findings),
                    json!(self.warnings)
                )
            }
        })?;
        self.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
        Ok(self.frames)
    }

    fn as_text(&self, passage: Passage, bytes: &[u8], frame: &Entry, effects: &Effects<'_>) -> String {
        let heading = [
            Some(format!("#{}", self.entries)),
            passage.unix_ms.map(rfc3339),
            passage.ends.map(|(from, to)| format!("{from} > {to}")),
            frame.direction.map(|direction| direction.name().to_owned()),
            frame.message.clone(),
        ];
        let mut lines: Vec<String> = bytes.chunks(BYTES_IN_LINE).map(hex).collect();
        lines.extend(frame.refused.iter().map(|why| format!("refused: {why}")));
        lines.extend(frame.note.iter().map(|note| format!("note: {note}")));
        let width = frame.fields.iter().map(|field| field.name.chars().count()).max().unwrap_or(0);
        lines.extend(frame.fields.iter().map(|field| {
            let place = match field.start.zip(field.end) {
                Some((start, end)) if end > start + 1 => format!("{start}-{}", end - 1),
                Some((start, _)) => start.to_string(),
                None => String::new(),
            };
            let value = match field.value.as_u64() {
                Some(whole @ 10..) => format!("{whole} ({whole:#X})"),
                _ => plain(&field.value, "no data"),
            };
            format!("{place:>9}  {:width$}  {value}", field.name)
        }));
        let before = lines.len();
        lines.extend(effects.points.iter().filter(|set| set.changed || self.all_points).map(|set| {
            format!("{} {} = {}  {}", set.r#type, set.point, plain(&set.value, "invalid"), set.name)
        }));
        if let others @ 1.. = effects.points.len() - (lines.len() - before) {
            lines.push(match others {
                1 => "1 point is set to 0 or to what it was; --all lists it".into(),
                _ => format!("{others} points are set to 0 or to what they were; --all lists them"),
            });
        }
        lines.extend(effects.unmapped.iter().map(|why| format!("unmapped: {why}")));
        format!(
            "{}\n  {}\n\n",
            heading.into_iter().flatten().collect::<Vec<_>>().join("  "),
            lines.join("\n  ")
        )
    }
}

/// Text stays quoted, so that a peer's control characters never reach the terminal.
fn plain(value: &Value, if_null: &str) -> String {
    match value {
        Value::Null => if_null.to_owned(),
        Value::String(text) => format!("{text:?}"),
        other => other.to_string(),
    }
}

fn advice(ChecksumFinding { field, failed, tried, fitted, sure, candidates }: &ChecksumFinding) -> String {
    let mut text = format!("\nFrames in which {field} is wrong: {failed}. Different ones tried: {tried}.\n");
    if candidates.is_empty() {
        return text
            + "No known algorithm fits most of them. \
               They may be damaged, or From and To may cover other bytes.\n";
    }
    for candidate in candidates {
        let verb = if *sure { "It is" } else { "It may be" };
        let order = candidate.order;
        _ = writeln!(text, "{verb} {} ({order}), which fits {fitted} of {tried}:", candidate.algorithm);
        candidate
            .changes
            .iter()
            .for_each(|edit| _ = writeln!(text, "  write `{}` in {}", edit.write, edit.cell));
    }
    if !sure {
        text += "So few frames can fit by chance. Decode more, and different ones, to be sure.\n";
    }
    text
}
