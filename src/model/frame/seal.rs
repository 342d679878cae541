//! Puts messages into their envelopes, cutting them into fragments where the frame has them.

use super::{Code, FieldRole, Framing, Layer};
use crate::base::role::Role;

/// A message of this many bytes cannot be put into the table's frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("its {0} bytes do not fit the frame")]
pub struct TooLong(pub usize);

/// Seals the messages for one peer, and numbers them.
#[derive(Debug, Default)]
pub struct Sealer {
    /// `None` before the first message.
    next_number: Option<u64>,
    /// The peer's id, in place of the one that the table gives.
    to: Option<u64>,
    inner: Vec<u8>,
    outer: Vec<u8>,
}

/// What goes into the fields of one frame.
#[derive(Clone, Copy)]
struct Contents<'a> {
    codes: &'a [u64],
    host: Role,
    to: Option<u64>,
    number: u64,
    count: usize,
    index: usize,
    offset: usize,
    total: usize,
}

impl Sealer {
    /// A sealer for the host that has this id. The id goes into [`Layer::host_field`] of each layer.
    pub fn to(id: u64) -> Sealer {
        Sealer { to: Some(id), ..Sealer::default() }
    }

    /// Whether it was made by [`Sealer::to`] with this id.
    pub fn is_for(&self, id: u64) -> bool {
        self.to == Some(id)
    }

    /// The next frame gets the first sequence number.
    pub fn restart(&mut self) {
        self.next_number = None;
    }

    /// The next frame gets this sequence number.
    pub fn renumber(&mut self, number: u64) {
        self.next_number = Some(number);
    }

    /// Gives each frame of the message to `send`: all of them, or none.
    pub fn seal(
        &mut self,
        framing: &Framing,
        code: &Code,
        body: &[u8],
        host: Role,
        mut send: impl FnMut(&[u8]),
    ) -> Result<(), TooLong> {
        let sequence = framing.sequence();
        let (first, each_frame) = match sequence.map(|field| &field.role) {
            Some(&FieldRole::Sequence { first, each_frame }) => (first, each_frame),
            _ => (0, false),
        };
        let next = |number| sequence.map_or(0, |field| field.next_number(number));
        let number = self.next_number.unwrap_or(first);
        let mut contents =
            Contents { codes: code, host, to: self.to, number, count: 1, index: 0, offset: 0, total: 0 };
        self.inner.clear();
        self.inner.extend_from_slice(body);
        let mut codes = framing.code_fields().count();
        for layer in framing.layers[1..].iter().rev() {
            codes -= layer
                .fields
                .iter()
                .filter(|field| matches!(field.role, FieldRole::Code | FieldRole::CodeInPayload))
                .count();
            self.outer.clear();
            let contents = Contents { codes: &code[codes..], total: self.inner.len(), ..contents };
            layer.wrap(&self.inner, contents, &mut self.outer).ok_or(TooLong(body.len()))?;
            std::mem::swap(&mut self.inner, &mut self.outer);
        }
        let layer = &framing.layers[0];
        let step = if layer.has_fragments() { layer.max_sent } else { self.inner.len() }.max(1);
        contents.total = self.inner.len();
        contents.count = self.inner.len().div_ceil(step).max(1);
        self.outer.clear();
        for index in 0..contents.count {
            contents.index = index;
            contents.offset = index * step;
            let fragment = &self.inner[contents.offset..self.inner.len().min(contents.offset + step)];
            layer.wrap(fragment, contents, &mut self.outer).ok_or(TooLong(body.len()))?;
            if each_frame || index + 1 == contents.count {
                contents.number = next(contents.number);
            }
        }
        self.next_number = Some(contents.number);
        self.outer.chunks(layer.head + step + layer.tail).for_each(&mut send);
        Ok(())
    }
}

impl Layer {
    /// Whether one message can take several frames.
    pub fn has_fragments(&self) -> bool {
        self.fields
            .iter()
            .any(|field| matches!(field.role, FieldRole::FragmentIndex { .. } | FieldRole::FragmentOffset))
    }

    /// Whether one of its fields gives the frame's size.
    pub fn has_length(&self) -> bool {
        self.fields.iter().any(|field| matches!(field.role, FieldRole::Length { .. }))
    }

    /// Appends one frame to `out`. `None` if the payload, or the value of a field, does not fit.
    fn wrap(&self, payload: &[u8], contents: Contents<'_>, out: &mut Vec<u8>) -> Option<()> {
        let start = out.len();
        let size = Some(payload.len()).filter(|size| *size <= self.max_payload)?;
        out.resize(start + self.head + size + self.tail, 0);
        let frame = &mut out[start..];
        frame[self.head..self.head + size].copy_from_slice(payload);
        let mut codes = contents.codes.iter();
        let named = contents.to.and_then(|id| Some((id, self.host_field()?)));
        for field in &self.fields {
            let value = match &field.role {
                FieldRole::Constant(bytes) | FieldRole::Other(bytes) => {
                    frame[field.place(size)].copy_from_slice(bytes);
                    continue;
                }
                FieldRole::Checksum { .. } => continue,
                FieldRole::CodeInPayload => {
                    let place = field.place(0);
                    let bytes = frame[self.head..self.head + size].get_mut(place)?;
                    field.order.write((*codes.next()?).into(), bytes);
                    continue;
                }
                FieldRole::Length { span, adjust } => {
                    (span.with(size).len() as u64).checked_add_signed(*adjust)?
                }
                FieldRole::Sequence { .. } => contents.number,
                FieldRole::FragmentCount { most } => {
                    Some(contents.count as u64).filter(|count| count <= most)?
                }
                FieldRole::FragmentIndex { first } => first.checked_add(contents.index as u64)?,
                FieldRole::FragmentOffset => contents.offset as u64,
                FieldRole::TotalLength { adjust } => (contents.total as u64).checked_add_signed(*adjust)?,
                FieldRole::Status { active, .. } if contents.host == Role::Active => *active,
                FieldRole::Destination { .. }
                    if let Some((id, host_field)) = named
                        && std::ptr::eq(field, host_field) =>
                {
                    id
                }
                FieldRole::Status { standby: value, .. }
                | FieldRole::Source { ours: value }
                | FieldRole::Destination { theirs: value, .. } => *value,
                FieldRole::Code => *codes.next()?,
            };
            let value = Some(value).filter(|value| *value <= field.highest())?;
            field.order.write(value.into(), &mut frame[field.place(size)]);
        }
        // In the frame's order, so that a later checksum can cover an earlier one.
        for field in &self.fields {
            if let FieldRole::Checksum { span, algorithm } = &field.role {
                field.order.write(algorithm.of(&frame[span.with(size)]), &mut frame[field.place(size)]);
            }
        }
        Some(())
    }
}
