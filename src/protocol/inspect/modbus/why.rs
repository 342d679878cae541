//! "Why this value?" for a polled point: its request, its registers, and each step from them to the value.

use std::ops::Range;

use serde::Serialize;
use serde_json::Value;

use super::pdu::{addresses, exception_name};
use super::{why_block, why_output};
use crate::base::time::rfc3339;
use crate::points::{PointType, Quality, Slot};
use crate::protocol::inspect::explain::{Calculation, NamedValue, ShownMessage};
use crate::protocol::inspect::{Explanation, NamedField, hex, number};
use crate::protocol::modbus::polling::{FailedRead, KeptRead, PollPlan, Read, ReadFailure, Readings};
use crate::protocol::modbus::registers::{Area, RegisterRun};

/// A point as it was when its [`Readings`] were copied.
#[derive(Debug)]
pub struct PolledPoint {
    pub slot: Slot,
    pub value: Value,
    pub quality: Quality,
    pub is_link_up: bool,
}

/// An [`Explanation`], with the keys that only a Modbus point has.
#[derive(Debug, Default, Serialize)]
pub struct PolledExplanation {
    #[serde(flatten)]
    pub(super) common: Explanation,
    /// The reads that gave its registers, and those that have failed since.
    pub(super) reads: Vec<ShownRead>,
    /// One word for what `note` says, so that a client can say it in another language.
    reason: Option<Reason>,
    pub(super) write: Option<why_output::ShownWrite>,
}

#[derive(Debug, Serialize)]
pub(super) struct ShownRead {
    request: String,
    time: String,
    failure: Option<&'static str>,
    exception: Option<u8>,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Reason {
    IsForced,
    ReadFailed,
    LinkDown,
    NotRead,
    NotKept,
    NoData,
    NotAValue,
}

/// Explains a point of a `modbus-client` RTU. `readings` must be those of `plan`.
pub fn explain_polled(plan: &PollPlan, readings: &Readings, point: &PolledPoint) -> PolledExplanation {
    let row = plan.blocks().iter().flat_map(|read| read.runs()).find(|run| run.slots.contains(&point.slot));
    match row {
        Some(run) => explain_row(&run.part(point.slot..point.slot + 1), readings, point),
        None => {
            why_output::explain(plan, point.slot).unwrap_or_else(|| why_block::explain(plan, readings, point))
        }
    }
}

/// `run` holds only this point.
fn explain_row(run: &RegisterRun, readings: &Readings, point: &PolledPoint) -> PolledExplanation {
    let place = run.address_at(0)..run.address_at(0) + run.width();
    let own = readings.kept().filter(|kept| kept.block.runs().any(|run| run.slots.contains(&point.slot)));
    let latest = own.max_by_key(|kept| kept.order);
    let failure = readings.failure(run.source.area, place.clone(), latest.map_or(0, |kept| kept.order));
    let registers = latest.and_then(|kept| kept.at(place.clone()));
    let is_refused = failure.is_some_and(|failed| matches!(failed.failure, ReadFailure::Exception(_)));
    // A reply that came too late to be used did not give the value that the point shows.
    let registers = registers.filter(|registers| match (point.quality, value_of(run, registers)) {
        (Quality::Good, value) => value == point.value,
        (Quality::Stale, value) => !value.is_null() && value == point.value,
        (Quality::Invalid, value) => value.is_null() && !is_refused,
        _ => false,
    });
    let mut why = PolledExplanation::default();
    why.common.formulas = steps(run, registers);
    if let Some((kept, registers)) = latest.zip(registers) {
        why.common.frame = Some(shown_reply(kept, place));
        why.reads.push(ShownRead::of(kept));
        if value_of(run, registers).is_null() {
            let is_a_number = run.format_at(0).decode(registers).is_finite();
            let is_no_data = is_a_number && run.raw_value(0, registers).is_nan();
            why.give(if is_no_data { Reason::NoData } else { Reason::NotAValue });
        }
    }
    why.account_for(point, failure.as_slice(), latest.is_some());
    why
}

fn value_of(run: &RegisterRun, registers: &[u16]) -> Value {
    match run.kind {
        PointType::Tx => run.format.decode_text(registers, |text| text.to_owned()).into(),
        _ => number(run.scaling().apply(run.raw_value(0, registers))),
    }
}

/// The row's cells in the order in which they act. Without registers, they have no results.
fn steps(run: &RegisterRun, registers: Option<&[u16]>) -> Vec<Calculation> {
    let format = run.format_at(0);
    let read = |result: &dyn Fn(&[u16]) -> Value| registers.map_or(Value::Null, result);
    let raw =
        read(&|words| if format.is_text() { value_of(run, words) } else { number(format.decode(words)) });
    let checked = read(&|words| number(run.raw_value(0, words)));
    let mut first = format_step(run, raw.clone());
    let inputs = registers.into_iter().flatten().zip(run.address_at(0)..).map(|(&word, address)| {
        NamedValue { name: addresses(run.source.area, address, 1), value: word.into() }
    });
    first.inputs.splice(..0, inputs);
    let mut steps = vec![first];
    if !run.options.no_data.is_empty() {
        let patterns: Vec<String> = run.options.no_data.iter().map(|bits| format!("{bits:#X}")).collect();
        let result = if checked.is_null() { Value::Null } else { raw.clone() };
        steps.push(step("No data", patterns.join(", "), [("Value", raw.clone())], result));
    }
    if run.kind == PointType::Di && (run.options.inverts || !run.is_bit()) {
        let (column, text) = if run.options.inverts { ("Invert", "Value = 0") } else { ("DI", "Value <> 0") };
        steps.push(step(column, text, [("Value", raw)], checked));
    } else if run.scale != 1.0 || run.offset != 0.0 {
        let inputs = [("Value", checked), ("Scale", number(run.scale)), ("Offset", number(run.offset))];
        steps.push(step("Scale", "Value * Scale + Offset", inputs, read(&|words| value_of(run, words))));
    }
    steps
}

/// The format of a run's first point, with its byte order if it has one.
pub(super) fn format_step(run: &RegisterRun, result: Value) -> Calculation {
    let format = run.format_at(0);
    let text = if run.source.area.holds_bits() { "bit".into() } else { format.to_string() };
    let order = format.bit_field().is_none().then(|| ("Byte order", format.byte_order().into()));
    step("Format", text, order, result)
}

pub(super) fn step<'n>(
    column: &str,
    text: impl Into<String>,
    inputs: impl IntoIterator<Item = (&'n str, Value)>,
    result: Value,
) -> Calculation {
    let inputs = inputs.into_iter().map(|(name, value)| NamedValue { name: name.into(), value }).collect();
    Calculation { column: column.into(), text: text.into(), record: None, inputs, result }
}

/// The data of the whole reply, with a field for each of the point's own addresses.
fn shown_reply(kept: &KeptRead, own: Range<usize>) -> ShownMessage {
    let Read { area, first, .. } = kept.block.read;
    let field = |address: usize| {
        let index = address - usize::from(first);
        let place = if area.holds_bits() { index / 8..index / 8 + 1 } else { 2 * index..2 * index + 2 };
        NamedField::new(addresses(area, address, 1), kept.words.get(index).copied().into(), place)
    };
    ShownMessage {
        time: rfc3339(kept.unix_ms),
        message: format!("read {}", kept.block.read),
        hex: hex(&packed(area, &kept.words)),
        fields: own.map(field).collect(),
    }
}

/// Registers or bits as a reply carries them.
fn packed(area: Area, words: &[u16]) -> Vec<u8> {
    if area.holds_bits() {
        words
            .chunks(8)
            .map(|bits| bits.iter().rfold(0, |byte, &bit| byte << 1 | u8::from(bit != 0)))
            .collect()
    } else {
        words.iter().flat_map(|word| word.to_be_bytes()).collect()
    }
}

impl PolledExplanation {
    /// Lists the reads that have failed, and says why the point lacks a good value or its registers.
    pub(super) fn account_for(&mut self, point: &PolledPoint, failures: &[FailedRead], was_read: bool) {
        self.reads.extend(failures.iter().map(ShownRead::failed));
        match (point.quality, failures.first()) {
            (Quality::Forced, _) => self.give(Reason::IsForced),
            (Quality::Good, _) if was_read && self.common.frame.is_some() => {}
            (_, Some(FailedRead { read, failure, .. })) => {
                self.reason = Some(Reason::ReadFailed);
                self.common.note = Some(format!("read {read} got {}", failure_names(*failure).1));
            }
            _ if !point.is_link_up => self.give(Reason::LinkDown),
            _ if !was_read => self.give(Reason::NotRead),
            _ if self.common.frame.is_none() && self.common.note.is_none() => self.give(Reason::NotKept),
            _ => {}
        }
    }

    fn give(&mut self, reason: Reason) {
        let note = match reason {
            Reason::IsForced => "it is forced, so no register gave this value",
            Reason::ReadFailed => "its read failed",
            Reason::LinkDown => "the link is down",
            Reason::NotRead => "it has not been read since the start or the last reload",
            Reason::NotKept => "the latest scan did not set it, and earlier registers are not kept",
            Reason::NoData => "the device gave a No data value, so it is invalid",
            Reason::NotAValue => "its registers hold no valid value of this format, so it is invalid",
        };
        self.reason = Some(reason);
        self.common.note = Some(note.into());
    }
}

impl ShownRead {
    /// A read that gave data.
    pub fn of(kept: &KeptRead) -> ShownRead {
        let request = format!("read {}", kept.block.read);
        ShownRead { request, time: rfc3339(kept.unix_ms), failure: None, exception: None }
    }

    fn failed(failed: &FailedRead) -> ShownRead {
        ShownRead {
            request: format!("read {}", failed.read),
            time: rfc3339(failed.unix_ms),
            failure: Some(failure_names(failed.failure).0),
            exception: if let ReadFailure::Exception(code) = failed.failure { Some(code) } else { None },
        }
    }
}

/// Its word in JSON, and its words in a note.
fn failure_names(failure: ReadFailure) -> (&'static str, String) {
    match failure {
        ReadFailure::Exception(code) => ("exception", exception_name(code)),
        ReadFailure::NoReply => ("no_reply", "no reply in time".into()),
        ReadFailure::BadReply => ("bad_reply", "a bad reply".into()),
        ReadFailure::Lost => ("connection_lost", "no reply, as the connection was lost".into()),
    }
}
