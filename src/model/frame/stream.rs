//! Cuts a byte stream into frames, and finds the next frame after damage.

use std::time::Duration;

use super::{BadFrame, Layer, MAX_WAIT};
use crate::base::time::Tick;

/// When a frame has been incomplete for this long, a good frame inside its bytes shows that its start
/// was false. Without the wait, a frame whose data only looks like a frame could be torn apart.
const STALL_TIME: Duration = Duration::from_millis(500);

/// What a [`Cutter`] finds next in the stream.
#[derive(Debug)]
pub enum Piece<'a, 'f> {
    /// A whole frame that has passed its checks.
    Frame(&'f [u8]),
    /// Something that began like a frame. The search goes on from its second byte.
    Bad(BadFrame<'a>),
    /// Bytes between frames. `fresh` unless they follow other noise or a bad frame.
    Noise { bytes: usize, fresh: bool },
}

/// Finds the frames in a byte stream. It holds at most one frame, besides what the last
/// [`Cutter::push`] added.
#[derive(Debug, Default)]
pub struct Cutter {
    buffer: Vec<u8>,
    /// The first byte of `buffer` that is not part of any piece yet.
    start: usize,
    /// Where the last piece began.
    last: usize,
    /// The last piece was noise or a bad frame.
    is_out_of_step: bool,
    /// Set while the frame at `start` is incomplete.
    incomplete: Option<Incomplete>,
}

/// A frame whose first bytes have come.
#[derive(Clone, Copy, Debug)]
struct Incomplete {
    /// From this time on, its start may be false.
    suspect_from: Tick,
    /// The bytes that have come so far were searched for a good frame.
    is_searched: bool,
}

impl Cutter {
    /// Adds the next bytes of the stream. Then call [`Cutter::next`] until it gives `None`.
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.start);
        self.start = 0;
        self.last = 0;
        self.buffer.extend_from_slice(bytes);
        if let Some(incomplete) = &mut self.incomplete {
            incomplete.is_searched = false;
        }
    }

    /// When to call [`Cutter::next`] again even if nothing arrives.
    pub fn deadline(&self) -> Tick {
        match self.incomplete {
            Some(Incomplete { suspect_from, is_searched: false }) => suspect_from,
            _ => Tick::NEVER,
        }
    }

    /// The next piece of the stream. `None` until more bytes come, or until [`Cutter::deadline`].
    pub fn next<'a>(&mut self, layer: &'a Layer, now: Tick) -> Option<Piece<'a, '_>> {
        self.last = self.start;
        let bytes = &self.buffer[self.start..];
        let noise = (0..bytes.len()).take_while(|&at| !layer.may_start(&bytes[at..])).count();
        if noise > 0 {
            let fresh = !self.is_out_of_step;
            self.skip(noise);
            return Some(Piece::Noise { bytes: noise, fresh });
        }
        match layer.measure(bytes, false) {
            _ if bytes.is_empty() => None,
            Ok(Some(size)) => {
                let is_late = self.incomplete.is_some_and(|frame| now > frame.suspect_from + MAX_WAIT);
                self.start += size;
                self.is_out_of_step = false;
                self.incomplete = None;
                if is_late {
                    return Some(Piece::Bad(BadFrame::Late));
                }
                Some(Piece::Frame(&self.buffer[self.start - size..self.start]))
            }
            Err(fault) => {
                self.skip(1);
                Some(Piece::Bad(fault))
            }
            Ok(None) => {
                let fresh = Incomplete { suspect_from: now + STALL_TIME, is_searched: false };
                let Incomplete { suspect_from, is_searched } = self.incomplete.get_or_insert(fresh);
                if now < *suspect_from || std::mem::replace(is_searched, true) || !layer.is_self_evident() {
                    return None;
                }
                let good =
                    (1..bytes.len()).find(|&at| matches!(layer.measure(&bytes[at..], false), Ok(Some(_))))?;
                self.skip(good);
                Some(Piece::Bad(BadFrame::Short(good)))
            }
        }
    }

    /// The bytes that the last piece used up.
    pub fn skipped(&self) -> &[u8] {
        &self.buffer[self.last..self.start]
    }

    /// The bytes to show for the last piece, which was a bad frame. They are as many as its length
    /// field says, or else those up to the next byte that could start a frame.
    pub fn rejected(&self, layer: &Layer) -> &[u8] {
        let bytes = &self.buffer[self.last..];
        let size = match self.skipped().len() {
            1 if !layer.has_length() => Some(layer.head + layer.max_payload + layer.tail),
            1 => layer.stated_size(bytes),
            skipped => Some(skipped),
        };
        let next = || (1..bytes.len()).find(|&at| layer.may_start(&bytes[at..])).unwrap_or(bytes.len());
        &bytes[..size.filter(|size| *size <= bytes.len()).unwrap_or_else(next)]
    }

    /// The bytes that are not yet part of any piece.
    pub fn pending(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    fn skip(&mut self, bytes: usize) {
        self.start += bytes;
        self.is_out_of_step = true;
        self.incomplete = None;
    }
}

impl Layer {
    /// Whether the bytes agree with the frame's first field, if that is a constant.
    pub fn may_start(&self, bytes: &[u8]) -> bool {
        match self.fields.first() {
            Some(super::Field { role: super::FieldRole::Constant(head), at, .. }) if !at.after_payload => {
                head.iter().zip(bytes).all(|(wanted, byte)| wanted == byte)
            }
            _ => true,
        }
    }
}
