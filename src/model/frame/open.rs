//! Takes messages out of their envelopes: checks each layer, and joins fragments.

use super::{Code, Field, FieldRole, FrameSpan, Framing, Layer, MAX_WAIT};
use crate::base::role::Role;
use crate::base::time::Tick;
use crate::model::layout::MAX_MESSAGE;

/// Why a frame is refused. It holds no text, so making one allocates nothing.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum BadFrame<'a> {
    #[error("{} does not have its fixed value", .0.name)]
    Constant(&'a Field),
    #[error("{} is {value}, which this frame cannot have", field.name)]
    Impossible { field: &'a Field, value: u64 },
    #[error("{} is {found:#X}, but the bytes give {computed:#X}", field.name)]
    Checksum { field: &'a Field, found: u64, computed: u64 },
    #[error("it is for {} {value}, not for us", field.name)]
    NotForUs { field: &'a Field, value: u64 },
    #[error("it is from {} {value}, which is not in peer_ids", field.name)]
    NotAPeer { field: &'a Field, value: u64 },
    #[error("it ends too soon, after {0} bytes")]
    Short(usize),
    #[error("{0} bytes follow the end of its inner frame")]
    Long(usize),
    #[error("a fragment is missing, repeated or out of turn")]
    OutOfTurn,
    #[error("its last bytes came too long after its first")]
    Late,
}

impl Layer {
    /// Checks the frame that `bytes` starts with, and gives its size. `None` if more bytes must come first.
    ///
    /// `complete` says that no more bytes will come, as for a datagram. A layer with no length field
    /// then takes them all. Otherwise its payload has exactly the `Size` that the table gives.
    pub fn measure(&self, bytes: &[u8], complete: bool) -> Result<Option<usize>, BadFrame<'_>> {
        let mut stated = None;
        for field in self.fields.iter().filter(|field| !field.at.after_payload) {
            let arrived = &bytes[field.at.offset.min(bytes.len())..field.place(0).end.min(bytes.len())];
            let impossible = || BadFrame::Impossible { field, value: field.read(bytes, 0) };
            match &field.role {
                FieldRole::Constant(constant) if !constant.starts_with(arrived) => {
                    return Err(BadFrame::Constant(field));
                }
                _ if arrived.len() < field.size => {}
                FieldRole::Length { span, adjust } => {
                    let payload = self.payload_of(field.read(bytes, 0), *span, *adjust);
                    // Where there are several length fields, they must agree.
                    let agreed = payload.filter(|size| stated.is_none_or(|other| other == *size));
                    stated = Some(agreed.ok_or_else(impossible)?);
                }
                FieldRole::FragmentCount { most } if !(1..=*most).contains(&field.read(bytes, 0)) => {
                    return Err(impossible());
                }
                _ => {}
            }
        }
        let around = self.head + self.tail;
        let payload =
            stated.unwrap_or(if complete { bytes.len().saturating_sub(around) } else { self.max_payload });
        let Some(frame) = bytes.get(..around + payload) else { return Ok(None) };
        // The cheap checks come first, as a search through noise fails most of them.
        for field in self.fields.iter().filter(|field| field.at.after_payload) {
            if let FieldRole::Constant(constant) = &field.role
                && *constant != frame[field.place(payload)]
            {
                return Err(BadFrame::Constant(field));
            }
        }
        for field in &self.fields {
            if let FieldRole::Checksum { span, algorithm } = &field.role {
                let expected = &mut [0; 16][..field.size];
                field.order.write(algorithm.of(&frame[span.with(payload)]), expected);
                if *expected != frame[field.place(payload)] {
                    let found = field.read(frame, payload);
                    let computed = field.order.read(expected);
                    return Err(BadFrame::Checksum { field, found, computed });
                }
            }
        }
        Ok(Some(frame.len()))
    }

    /// The size of the payload, by the value of a length field.
    #[inline]
    fn payload_of(&self, length: u64, span: FrameSpan, adjust: i64) -> Option<usize> {
        let payload = i128::from(length) - i128::from(adjust) - span.with(0).len() as i128;
        usize::try_from(payload).ok().filter(|payload| *payload <= self.max_payload)
    }

    /// The size that the frame's length field gives it, whatever else is wrong with it.
    pub fn stated_size(&self, bytes: &[u8]) -> Option<usize> {
        self.fields.iter().find_map(|field| {
            let FieldRole::Length { span, adjust } = field.role else { return None };
            let length = field.order.read(bytes.get(field.place(0))?);
            Some(self.head + self.payload_of(length, span, adjust)? + self.tail)
        })
    }

    /// Whether it has a checksum or a constant, so that other data is unlikely to pass for a frame.
    pub(super) fn is_self_evident(&self) -> bool {
        self.fields
            .iter()
            .any(|field| matches!(field.role, FieldRole::Checksum { .. } | FieldRole::Constant(_)))
    }

    /// Reads the fields of a frame that [`Layer::measure`] has passed.
    pub fn unpack<'a, 'f>(&'a self, frame: &'f [u8]) -> Result<Packet<'f>, BadFrame<'a>> {
        let size = frame.len() - self.head - self.tail;
        let mut packet = Packet { payload: &frame[self.head..self.head + size], ..Packet::default() };
        for field in self.fields.iter().filter(|field| !matches!(field.role, FieldRole::CodeInPayload)) {
            let value = field.read(frame, size);
            let impossible = BadFrame::Impossible { field, value };
            match field.role {
                FieldRole::Sequence { each_frame, .. } => {
                    packet.sequence = Some(value);
                    packet.shared_sequence = (!each_frame).then_some(value);
                }
                FieldRole::FragmentCount { .. } => packet.count = Some(value),
                FieldRole::FragmentIndex { first } => {
                    packet.index = Some(value.checked_sub(first).ok_or(impossible)?)
                }
                FieldRole::FragmentOffset => packet.offset = Some(value),
                FieldRole::TotalLength { adjust } => {
                    packet.total =
                        Some(u64::try_from(i128::from(value) - i128::from(adjust)).map_err(|_| impossible)?);
                }
                FieldRole::Status { active, .. } if value == active => packet.status = Some(Role::Active),
                // A code that is neither does not say that it is the active one.
                FieldRole::Status { .. } => packet.status = Some(Role::Standby),
                FieldRole::Source { .. } => {
                    packet.sender = packet.sender.rotate_left(8 * field.size as u32) ^ value
                }
                FieldRole::Destination { ours: Some(ours), .. } if value != ours => {
                    return Err(BadFrame::NotForUs { field, value });
                }
                _ => {}
            }
        }
        Ok(packet)
    }
}

/// What one layer says about its payload.
#[derive(Clone, Copy, Debug, Default)]
pub struct Packet<'f> {
    pub payload: &'f [u8],
    pub sequence: Option<u64>,
    pub status: Option<Role>,
    /// The values of all the source fields, packed into one number.
    pub sender: u64,
    /// The sequence number, if all fragments of a message have the same one.
    shared_sequence: Option<u64>,
    count: Option<u64>,
    /// From 0.
    index: Option<u64>,
    offset: Option<u64>,
    total: Option<u64>,
}

impl Packet<'_> {
    /// Whether it is the first fragment of its message, or the only one.
    pub fn starts_message(&self) -> bool {
        self.index.or(self.offset).unwrap_or(0) == 0
    }

    fn identity(&self) -> MessageIdentity {
        MessageIdentity {
            sequence: self.shared_sequence,
            count: self.count,
            total: self.total,
            sender: self.sender,
        }
    }

    /// Whether the other fragments of its message have the same sequence number.
    pub fn shares_number(&self) -> bool {
        self.shared_sequence.is_some()
    }

    /// Which part of which message it holds.
    pub fn fragment_info(&self) -> FragmentInfo {
        let Packet { count, index, offset, total, .. } = *self;
        FragmentInfo {
            identity: self.identity(),
            count,
            total,
            index,
            offset,
            size: self.payload.len() as u64,
        }
    }
}

/// What all the fragments of one message agree on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct MessageIdentity {
    sequence: Option<u64>,
    count: Option<u64>,
    total: Option<u64>,
    sender: u64,
}

/// Which part of which message a fragment holds.
#[derive(Clone, Copy, Debug)]
pub struct FragmentInfo {
    identity: MessageIdentity,
    /// How many fragments the message has.
    pub count: Option<u64>,
    total: Option<u64>,
    index: Option<u64>,
    offset: Option<u64>,
    /// The bytes in this fragment's payload.
    pub size: u64,
}

impl FragmentInfo {
    /// 0 for the first fragment, and higher for each later one.
    pub fn rank(&self) -> u64 {
        self.index.or(self.offset).unwrap_or(0)
    }

    /// Whether the two could be fragments of one message.
    pub fn is_like(&self, other: &FragmentInfo) -> bool {
        self.identity == other.identity
    }

    /// Whether it is the fragment that comes straight after `other`.
    pub fn follows(&self, other: &FragmentInfo) -> bool {
        self.is_like(other)
            && self.rank() > other.rank()
            && self.index == other.index.map(|index| index.wrapping_add(1))
            && self.offset == other.offset.map(|offset| offset.wrapping_add(other.size))
    }

    /// Whether its message is whole once this many fragments have come, with `size` bytes in all.
    pub fn is_met_by(&self, fragments: u64, size: u64) -> bool {
        match self.count {
            Some(count) => fragments >= count,
            None => self.total.is_none_or(|total| size >= total),
        }
    }
}

/// A message whose first fragments have come.
#[derive(Clone, Copy, Debug)]
struct PartialMessage {
    identity: MessageIdentity,
    fragments: u64,
    /// The next fragment must come by this time.
    too_late: Tick,
}

/// A message out of all its envelopes.
#[derive(Debug)]
pub struct Opened<'m> {
    pub code: Code,
    pub body: &'m [u8],
    /// The value of each of [`Framing::fields`].
    pub values: &'m [f64],
    pub status: Option<Role>,
}

/// Opens the frames of one sender, in order.
#[derive(Debug, Default)]
pub struct Opener {
    progress: Option<PartialMessage>,
    joined: Vec<u8>,
    values: Vec<f64>,
}

impl Opener {
    /// Whether a message still lacks some fragments. A frame that starts another message discards it.
    pub fn is_joining(&self) -> bool {
        self.progress.is_some()
    }

    /// Takes a frame that the outermost layer has measured. `None` until its message is whole.
    pub fn open<'a, 'm>(
        &'m mut self,
        framing: &'a Framing,
        frame: &'m [u8],
        now: Tick,
    ) -> Result<Option<Opened<'m>>, BadFrame<'a>> {
        let outer = framing.layers[0].unpack(frame)?;
        let mut payload = match self.join(&outer, now)? {
            Joined::NotYet => return Ok(None),
            Joined::Alone => outer.payload,
            Joined::Whole => &self.joined[..],
        };
        self.values.clear();
        let mut code = Code::default();
        let mut codes = 0;
        let mut status = outer.status;
        let mut frame = frame;
        for (depth, layer) in framing.layers.iter().enumerate() {
            if depth > 0 {
                frame = payload;
                match layer.measure(frame, true)? {
                    None => return Err(BadFrame::Short(frame.len())),
                    Some(size) if size < frame.len() => return Err(BadFrame::Long(frame.len() - size)),
                    Some(_) => {}
                }
                let inner = layer.unpack(frame)?;
                payload = inner.payload;
                status = status.or(inner.status);
            }
            for field in &layer.fields {
                let value = match field.role {
                    FieldRole::CodeInPayload => {
                        field.order.read(payload.get(field.place(0)).ok_or(BadFrame::Short(payload.len()))?)
                    }
                    _ => field.read(frame, frame.len() - layer.head - layer.tail),
                };
                if matches!(field.role, FieldRole::Code | FieldRole::CodeInPayload) {
                    code[codes] = value;
                    codes += 1;
                }
                self.values.push(value as f64);
            }
        }
        Ok(Some(Opened { code, body: payload, values: &self.values, status }))
    }

    fn join(&mut self, packet: &Packet<'_>, now: Tick) -> Result<Joined, BadFrame<'static>> {
        let earlier = self
            .progress
            .take()
            .filter(|progress| progress.identity == packet.identity() && now <= progress.too_late);
        let before = match earlier {
            _ if packet.starts_message() => {
                self.joined.clear();
                0
            }
            Some(progress) => progress.fragments,
            None => return Err(BadFrame::OutOfTurn),
        };
        let size = (self.joined.len() + packet.payload.len()) as u64;
        let is_last = packet.fragment_info().is_met_by(before + 1, size);
        let in_turn = packet.index.is_none_or(|index| index == before)
            && packet.offset.is_none_or(|offset| offset == self.joined.len() as u64)
            && packet.total.is_none_or(|total| if is_last { size == total } else { size <= total });
        if !in_turn || size > MAX_MESSAGE as u64 {
            return Err(BadFrame::OutOfTurn);
        }
        if is_last && before == 0 {
            return Ok(Joined::Alone);
        }
        self.joined.extend_from_slice(packet.payload);
        if is_last {
            return Ok(Joined::Whole);
        }
        self.progress = Some(PartialMessage {
            identity: packet.identity(),
            fragments: before + 1,
            too_late: now + MAX_WAIT,
        });
        Ok(Joined::NotYet)
    }
}

enum Joined {
    NotYet,
    /// The message has only this fragment, so nothing was copied.
    Alone,
    /// The message is in [`Opener::joined`].
    Whole,
}
