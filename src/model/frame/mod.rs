//! The envelope around messages, as the `Frame` sheet gives it: one layer, or one inside another.
//!
//! A [`Cutter`] finds the frames in a byte stream, an [`Opener`] takes the messages out of them, and a
//! [`Sealer`] puts messages into frames.

mod catalogue;
mod checksum;
mod open;
mod seal;
mod stream;

use std::ops::Range;

pub use checksum::Checksum;
pub use open::{BadFrame, FragmentInfo, Opened, Opener, Packet};
pub use seal::{Sealer, TooLong};
pub use stream::{Cutter, Piece};

use crate::base::diagnostic::Place;
use crate::model::layout::{ByteOrder, Integer};

/// If the rest of a frame, or the next fragment, takes longer, the message is too old to apply.
pub(crate) const MAX_WAIT: std::time::Duration = std::time::Duration::from_secs(10);

/// The most fields that can make up a message code.
pub const MAX_CODE_FIELDS: usize = 4;

/// What tells one message from another: the values of the code fields, in the frame's order. Unused
/// entries are 0.
pub type Code = [u64; MAX_CODE_FIELDS];

/// The compiled `Frame` sheet.
#[derive(Clone, Debug, Default, Hash)]
pub struct Framing {
    /// The outermost first. Only the outermost can have fragments.
    pub layers: Vec<Layer>,
}

/// Fields of fixed size around a payload.
#[derive(Clone, Debug, Default, Hash)]
pub struct Layer {
    pub fields: Vec<Field>,
    /// The bytes before the payload.
    pub head: usize,
    /// The bytes after it.
    pub tail: usize,
    /// The longest payload that is taken.
    pub max_payload: usize,
    /// The longest payload that we put in one frame.
    pub max_sent: usize,
}

/// One field of a layer: a row of the `Frame` sheet.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub at: FramePosition,
    pub size: usize,
    pub order: ByteOrder,
    pub role: FieldRole,
    /// Its `Type` and `Value` cells, so that advice on a wrong checksum can point to them.
    pub type_cell: Place,
    pub value_cell: Place,
}

/// A position in a layer, whatever the size of its payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FramePosition {
    /// In bytes from the start of the layer, as if the payload were empty.
    pub offset: usize,
    pub after_payload: bool,
}

/// The part of a layer that a length counts, or that a checksum covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FrameSpan {
    pub from: FramePosition,
    pub to: FramePosition,
}

/// What a field of a layer is for. This decides how it is checked, and what we send in it.
#[derive(Clone, Debug, Hash)]
pub enum FieldRole {
    /// Always these bytes, such as a start mark.
    Constant(Vec<u8>),
    /// Holds the size of a span that includes the payload, plus `adjust`.
    Length {
        span: FrameSpan,
        adjust: i64,
    },
    /// Starts at `first` and wraps to it. It rises with each message, or with each frame.
    Sequence {
        first: u64,
        each_frame: bool,
    },
    /// How many fragments the message has.
    FragmentCount {
        most: u64,
    },
    /// Which fragment this is, counted from `first`.
    FragmentIndex {
        first: u64,
    },
    /// Where this fragment's payload starts in the whole message.
    FragmentOffset,
    /// Holds the size of all the fragments' payloads, plus `adjust`.
    TotalLength {
        adjust: i64,
    },
    /// Says whether the sender is the active host or the standby.
    Status {
        active: u64,
        standby: u64,
    },
    /// We send our id. Any sender is taken.
    Source {
        ours: u64,
    },
    /// We send the peer's id, and take only frames for ours.
    Destination {
        theirs: u64,
        ours: Option<u64>,
    },
    /// The message code, or a part of it.
    Code,
    /// A code that stands inside the payload, and is also a field of each message.
    CodeInPayload,
    Checksum {
        span: FrameSpan,
        algorithm: Checksum,
    },
    /// Not checked. We send these bytes.
    Other(Vec<u8>),
}

/// Only what the field does counts, not its name or its cells.
impl std::hash::Hash for Field {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (self.at, self.size, self.order, &self.role).hash(state);
    }
}

impl FramePosition {
    #[inline]
    fn with(self, payload: usize) -> usize {
        self.offset + if self.after_payload { payload } else { 0 }
    }
}

impl FrameSpan {
    /// Its bytes in a frame whose payload has this size.
    pub fn with(self, payload: usize) -> Range<usize> {
        self.from.with(payload)..self.to.with(payload)
    }
}

impl Field {
    /// Its bytes in a frame whose payload has this size.
    #[inline]
    pub fn place(&self, payload: usize) -> Range<usize> {
        self.at.with(payload)..self.at.with(payload) + self.size
    }

    /// Its value in a frame whose payload has this size. A longer field gives only eight bytes.
    #[inline]
    pub fn read(&self, frame: &[u8], payload: usize) -> u64 {
        self.order.read(&frame[self.place(payload)])
    }

    /// The greatest value that it can hold.
    pub fn highest(&self) -> u64 {
        u64::MAX >> (64 - 8 * self.size.clamp(1, 8))
    }

    /// Its type, as an unsigned integer of at most eight bytes.
    pub fn integer(&self) -> Integer {
        Integer { size: self.size.min(8), order: self.order, signed: false, bcd: false }
    }

    /// The sequence number that follows `number`.
    pub fn next_number(&self, number: u64) -> u64 {
        match self.role {
            FieldRole::Sequence { first, .. } if number >= self.highest() => first,
            _ => number.wrapping_add(1),
        }
    }
}

impl Layer {
    /// The destination field that holds a host's id, where another may hold only the kind of host. It
    /// is the widest one, or the last of the widest.
    pub fn host_field(&self) -> Option<&Field> {
        self.destinations().max_by_key(|field| field.size)
    }

    /// The source field that holds the same kind of id as [`Layer::host_field`].
    pub fn sender_field(&self) -> Option<&Field> {
        let host = self.host_field()?;
        let position = self.destinations().position(|field| std::ptr::eq(field, host))?;
        self.fields.iter().filter(|field| matches!(field.role, FieldRole::Source { .. })).nth(position)
    }

    /// The value of one of its fields in a frame that [`Layer::measure`] has passed.
    pub fn value_of(&self, field: &Field, frame: &[u8]) -> u64 {
        field.read(frame, frame.len() - self.head - self.tail)
    }

    fn destinations(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| matches!(field.role, FieldRole::Destination { .. }))
    }
}

impl Framing {
    /// The same frames, sent by the host that has this id.
    pub fn sent_by(&self, id: u64) -> Framing {
        let mut framing = self.clone();
        for layer in &mut framing.layers {
            let Some(at) = layer.sender_field().map(|field| field.at) else { continue };
            for field in layer.fields.iter_mut().filter(|field| field.at == at) {
                if let FieldRole::Source { ours } = &mut field.role {
                    *ours = id;
                }
            }
            let Some(at) = layer.host_field().map(|field| field.at) else { continue };
            for field in layer.fields.iter_mut().filter(|field| field.at == at) {
                if let FieldRole::Destination { ours, .. } = &mut field.role {
                    *ours = Some(id);
                }
            }
        }
        framing
    }

    /// The fields of every layer, the outermost layer first.
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.layers.iter().flat_map(|layer| &layer.fields)
    }

    /// The fields that make up a [`Code`], in its order.
    pub fn code_fields(&self) -> impl Iterator<Item = &Field> {
        self.fields().filter(|field| matches!(field.role, FieldRole::Code | FieldRole::CodeInPayload))
    }

    /// The field that numbers the messages or the frames, if there is one.
    pub fn sequence(&self) -> Option<&Field> {
        self.fields().find(|field| matches!(field.role, FieldRole::Sequence { .. }))
    }

    /// Whether a frame says if its sender is the active host or the standby.
    pub fn has_status(&self) -> bool {
        self.fields().any(|field| matches!(field.role, FieldRole::Status { .. }))
    }
}
