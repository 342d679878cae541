//! Cuts a byte stream into frames, and finds the next frame after damage.

use std::time::Duration;

use super::{BadFrame, Layer, MAX_WAIT};
use crate::base::time::Tick;

/// How long a frame may stay incomplete before good frames behind it show its head to be false.
/// Without the wait, a frame that merely holds a frame's bytes as data could be torn apart.
const STALL: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub enum Piece<'a, 'f> {
    Frame(&'f [u8]),
    /// Something that began like a frame. The search goes on from its second byte.
    Bad(BadFrame<'a>),
    /// Bytes between frames. `fresh` unless they follow other noise or a bad frame.
    Noise {
        bytes: usize,
        fresh: bool,
    },
}

/// Holds at most one frame besides what the last [`Cutter::push`] added.
#[derive(Debug, Default)]
pub struct Cutter {
    buffer: Vec<u8>,
    start: usize,
    /// Where the last piece began.
    last: usize,
    lost: bool,
    /// When the incomplete frame at `start` becomes suspect, and whether that has been looked into.
    suspect: Option<(Tick, bool)>,
}

impl Cutter {
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.start);
        self.start = 0;
        self.last = 0;
        self.buffer.extend_from_slice(bytes);
        self.suspect = self.suspect.map(|(from, _)| (from, false));
    }

    /// When to call [`Cutter::next`] again even if nothing arrives.
    pub fn deadline(&self) -> Tick {
        match self.suspect {
            Some((from, false)) => from,
            _ => Tick::NEVER,
        }
    }

    pub fn next<'a>(&mut self, layer: &'a Layer, now: Tick) -> Option<Piece<'a, '_>> {
        self.last = self.start;
        let bytes = &self.buffer[self.start..];
        let noise = (0..bytes.len()).take_while(|&at| !layer.may_start(&bytes[at..])).count();
        if noise > 0 {
            let fresh = !self.lost;
            self.skip(noise);
            return Some(Piece::Noise { bytes: noise, fresh });
        }
        match layer.measure(bytes, false) {
            _ if bytes.is_empty() => None,
            Ok(Some(size)) => {
                let is_late = self.suspect.is_some_and(|(from, _)| now > from + MAX_WAIT);
                self.start += size;
                self.lost = false;
                self.suspect = None;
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
                let (from, searched) = self.suspect.get_or_insert((now + STALL, false));
                if now < *from || std::mem::replace(searched, true) || !layer.is_self_evident() {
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

    /// The bytes of the last piece, which was bad: as many as it says that it has, or else those
    /// before the next that could start a frame.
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
        self.lost = true;
        self.suspect = None;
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
