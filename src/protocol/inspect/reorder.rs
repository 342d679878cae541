//! Puts the TCP segments of one direction in order, and drops what was sent again.

use std::collections::BTreeMap;

use super::capture::Segment;

/// With this many segments waiting behind a hole, the capture is taken to have missed it.
const MAX_WAITING: usize = 256;

/// One direction of a TCP connection, being put back together.
#[derive(Debug)]
pub struct Reorder<'c> {
    /// The sequence number of the stream's first byte.
    first: u32,
    /// How many bytes of the stream have been given out or skipped.
    done: i64,
    /// Payloads, by their position in the stream.
    waiting: BTreeMap<i64, &'c [u8]>,
}

impl Segment {
    /// The sequence number of its first byte of data.
    fn start(self) -> u32 {
        self.sequence.wrapping_add(self.syn.into())
    }
}

impl<'c> Reorder<'c> {
    /// The stream starts at this segment, which must then be pushed like any other.
    pub fn new(first: Segment) -> Reorder<'c> {
        Reorder { first: first.start(), done: 0, waiting: BTreeMap::new() }
    }

    /// Whether it opens a new connection between the same ports.
    pub fn is_replaced_by(&self, segment: Segment) -> bool {
        segment.syn && segment.start() != self.first
    }

    /// Takes a segment. Of two that start at the same byte, the longer is kept.
    pub fn push(&mut self, segment: Segment, payload: &'c [u8]) {
        let ahead = segment.start().wrapping_sub(self.first).wrapping_sub(self.done as u32).cast_signed();
        let held = self.waiting.entry(self.done + i64::from(ahead)).or_default();
        if payload.len() > held.len() {
            *held = payload;
        }
    }

    /// Whether segments wait for a hole before them to be filled.
    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// The next bytes of the stream, with the number that are missing before them. Once the stream
    /// `has_ended`, it no longer waits for a hole to be filled.
    pub fn next(&mut self, has_ended: bool) -> Option<(u64, &'c [u8])> {
        loop {
            let waits = !has_ended && self.waiting.len() < MAX_WAITING;
            let (at, bytes) = self
                .waiting
                .first_entry()
                .filter(|first| *first.key() <= self.done || !waits)?
                .remove_entry();
            let missing = (at - self.done).max(0);
            let repeated = (self.done - at).max(0);
            if let Some(fresh @ [_, ..]) = bytes.get(repeated as usize..) {
                self.done = at + bytes.len() as i64;
                return Some((missing as u64, fresh));
            }
        }
    }
}
