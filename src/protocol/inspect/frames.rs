//! Takes frames apart. Unlike a link, it goes on past a wrong checksum, to show what is behind it.

use std::collections::HashMap;

use super::fields::Located;
use super::{NamedField, hex};
use crate::base::time::Tick;
use crate::model::frame::{BadFrame, Code, Field, FieldRole, Framing, Layer, Opener};
use crate::model::layout::Workspace;
use crate::model::mapping::{Interface, Message};
use crate::protocol::framed::Direction;

/// The most messages that may lack fragments at once. Past this, all of them are forgotten.
const MAX_JOINING: usize = 64;

/// A checksum that is not what the table's algorithm gives.
#[derive(Debug)]
pub struct Mismatch<'a> {
    pub field: &'a Field,
    pub covered: Vec<u8>,
    pub stored: Vec<u8>,
}

/// All that could be read from one frame.
#[derive(Debug, Default)]
pub struct Dissected<'a> {
    /// `None` if it was not given, and the frame does not tell.
    pub direction: Option<Direction>,
    pub message: Option<&'a Message>,
    /// Why a link would not take it.
    pub refused: Option<String>,
    /// Something worth saying that is not a fault.
    pub note: Option<String>,
    pub fields: Vec<NamedField>,
    pub mismatch: Option<Mismatch<'a>>,
    /// The decoded message, if it is whole.
    pub(super) work: Option<Workspace>,
    /// The value of each field of the envelope.
    pub(super) envelope: Vec<f64>,
    /// The same values as integers, which unlike an `f64` hold 64 bits exactly.
    pub(super) code: Vec<u64>,
}

/// Takes the frames of one interface apart, and joins their fragments.
pub struct Dissector<'a> {
    interface: &'a Interface,
    /// Only the outermost layer, taking any destination. That is all that joining fragments needs.
    outermost: Framing,
    /// By direction and sender: the messages that still lack fragments.
    joining: HashMap<(Option<Direction>, u64), Opener>,
}

impl<'a> Dissector<'a> {
    /// The interface must have at least one layer of framing.
    pub fn new(interface: &'a Interface) -> Dissector<'a> {
        let mut layer = interface.framing.layers[0].clone();
        layer
            .fields
            .retain(|field| !matches!(field.role, FieldRole::Destination { .. } | FieldRole::CodeInPayload));
        Dissector { interface, outermost: Framing { layers: vec![layer] }, joining: HashMap::new() }
    }

    /// Give it each sender's frames in order. A message is shown with its last fragment, with at most
    /// `most` of its fields. With 0, it only keeps track of fragments.
    pub fn dissect(
        &mut self,
        frame: &[u8],
        direction: Option<Direction>,
        now: Tick,
        most: usize,
    ) -> Dissected<'a> {
        let mut out = Dissected { direction, ..Dissected::default() };
        if let Err(why) = self.open(frame, now, most, &mut out) {
            out.refused.get_or_insert(why);
        }
        out
    }

    fn open(&mut self, frame: &[u8], now: Tick, most: usize, out: &mut Dissected<'a>) -> Result<(), String> {
        let layers = &self.interface.framing.layers;
        let given = out.direction;
        let own_bytes = out.envelope(&layers[0], frame, 0)?.len();
        let sender = self.outermost.layers[0].unpack(frame).map_err(|fault| fault.to_string())?.sender;
        // A refused fragment never joins the others.
        let key = Some((given, sender)).filter(|_| out.refused.is_none());
        let mut opener = key.and_then(|key| self.joining.remove(&key)).unwrap_or_default();
        let opened = opener.open(&self.outermost, frame, now).map_err(|fault| fault.to_string())?;
        let Some(whole) = opened.map(|opened| opened.body) else {
            if self.joining.len() >= MAX_JOINING {
                self.joining.clear();
            }
            self.joining.extend(key.map(|key| (key, opener)));
            out.note = Some("a fragment; its message shows at the last one".into());
            return Ok(());
        };
        out.codes_in_payload(&layers[0], whole, 0)?;
        let own = out.fields.len();
        let outcome = if most == 0 { Ok(()) } else { self.read_message(whole, most, out) };
        // The message's fields were placed within the joined payload. Now place them within this frame.
        let earlier = whole.len() - own_bytes;
        for field in &mut out.fields[own..] {
            let here = field.end.filter(|&end| earlier == 0 || end > earlier);
            let place = |at: usize| layers[0].head + at.saturating_sub(earlier);
            field.start = here.and(field.start).map(place);
            field.end = here.map(place);
        }
        let tail = frame.len() - layers[0].tail;
        out.fields.sort_by_key(|field| field.start.is_some_and(|start| start >= tail));
        outcome
    }

    /// Whether some message still lacks its last fragment.
    pub fn is_joining(&self) -> bool {
        !self.joining.is_empty()
    }

    fn read_message(&self, mut body: &[u8], most: usize, out: &mut Dissected<'a>) -> Result<(), String> {
        let mut offset = 0;
        for layer in &self.interface.framing.layers[1..] {
            let first = out.envelope.len();
            body = out.envelope(layer, body, offset)?;
            offset += layer.head;
            out.codes_in_payload(layer, body, first)?;
        }
        let message = self.find(out)?;
        let located = Located::decode(&message.layout, body);
        let mut fields = located.fields(most.saturating_add(1));
        if fields.len() > most {
            fields.pop();
            out.note = Some(format!("only the first {most} fields of its message are shown"));
        }
        for field in &mut fields {
            field.start = field.start.map(|at| at + offset);
            field.end = field.end.map(|at| at + offset);
        }
        out.fields.append(&mut fields);
        out.message = Some(message);
        if let extra @ 1.. = located.outcome.map_err(|fault| format!("message {}: {fault}", message.name))? {
            out.note = Some(format!("no field takes {extra} of its bytes"));
        }
        out.work = Some(located.work);
        Ok(())
    }

    /// Finds the message by its code. If the direction is not known, one that we receive is preferred.
    fn find(&self, out: &mut Dissected<'a>) -> Result<&'a Message, String> {
        let values = self.interface.framing.fields().zip(&out.code);
        let parts: Vec<u64> = values
            .filter(|(field, _)| matches!(field.role, FieldRole::Code | FieldRole::CodeInPayload))
            .map(|(_, value)| *value)
            .collect();
        let code: Code = std::array::from_fn(|index| parts.get(index).copied().unwrap_or(0));
        let sent =
            self.interface.messages.iter().find(|message| message.schedule.is_some() && message.code == code);
        let found = [(Direction::In, self.interface.received(&code)), (Direction::Out, sent)]
            .into_iter()
            .filter(|(direction, _)| out.direction.is_none_or(|known| known == *direction))
            .find_map(|(direction, message)| Some((direction, message?)));
        let (direction, message) = found.ok_or_else(|| {
            let way = out.direction.map_or("", |_| " in this direction");
            format!("the table has no message with code {parts:02X?} (hexadecimal){way}")
        })?;
        out.direction = Some(direction);
        Ok(message)
    }
}

impl<'a> Dissected<'a> {
    /// Adds the fields of a layer that starts at `offset`, and gives its payload.
    fn envelope<'f>(&mut self, layer: &'a Layer, frame: &'f [u8], offset: usize) -> Result<&'f [u8], String> {
        let size = layer.stated_size(frame).unwrap_or(frame.len());
        let around = layer.head + layer.tail;
        let wrong_checksum = match layer.measure(frame, true) {
            Ok(None) => return Err(BadFrame::Short(frame.len()).to_string()),
            Ok(Some(_)) => None,
            Err(fault @ BadFrame::Checksum { field, .. }) => Some((field, fault)),
            Err(fault) => return Err(fault.to_string()),
        };
        if size < frame.len() {
            return Err(BadFrame::Long(frame.len() - size).to_string());
        }
        let payload = size - around;
        if let Some((field, fault)) = wrong_checksum
            && let FieldRole::Checksum { span, .. } = field.role
        {
            let covered = frame[span.with(payload)].to_vec();
            let stored = frame[field.place(payload)].to_vec();
            self.mismatch.get_or_insert(Mismatch { field, covered, stored });
            self.refused.get_or_insert(fault.to_string());
        }
        for field in &layer.fields {
            // A code in the payload is read once the payload is whole, and shows as a field of its message.
            let is_here = !matches!(field.role, FieldRole::CodeInPayload);
            let value = if is_here { field.read(frame, payload) } else { 0 };
            self.envelope.push(value as f64);
            self.code.push(value);
            if is_here {
                let place = field.place(payload);
                let shown = match field.role {
                    FieldRole::Constant(_) | FieldRole::Other(_) | FieldRole::Checksum { .. } => {
                        hex(&frame[place.clone()]).into()
                    }
                    _ => value.into(),
                };
                let place = place.start + offset..place.end + offset;
                self.fields.push(NamedField::new(field.name.clone(), shown, place));
            }
            if let FieldRole::Destination { theirs, ours: Some(ours) } = field.role
                && value != ours
            {
                if self.direction.is_none() && value == theirs {
                    self.direction = Some(Direction::Out);
                } else if self.direction != Some(Direction::Out) {
                    self.refused.get_or_insert(BadFrame::NotForUs { field, value }.to_string());
                }
            }
        }
        Ok(&frame[layer.head..layer.head + payload])
    }

    /// Reads the code fields that stand inside the payload. `first` is the index of the layer's first
    /// field among all the fields of the envelope.
    fn codes_in_payload(&mut self, layer: &Layer, payload: &[u8], first: usize) -> Result<(), String> {
        for (index, field) in (first..).zip(&layer.fields) {
            if matches!(field.role, FieldRole::CodeInPayload) {
                let bytes = payload.get(field.place(0)).ok_or(BadFrame::Short(payload.len()).to_string())?;
                self.code[index] = field.order.read(bytes);
                self.envelope[index] = self.code[index] as f64;
            }
        }
        Ok(())
    }
}
