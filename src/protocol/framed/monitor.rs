//! The frames of one RTU, kept only while someone watches them.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

use crate::base::time::{Now, Tick};

/// How long frames are kept after the last look at them.
const LINGER: Duration = Duration::from_secs(5);
/// Past either of these, the oldest frames are dropped.
const MAX_FRAMES: usize = 1000;
const MAX_BYTES: usize = 2 << 20;

/// Whether we received a frame (`In`) or sent it (`Out`).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    In,
    Out,
}

impl Direction {
    /// `in` or `out`.
    pub fn name(self) -> &'static str {
        ["in", "out"][self as usize]
    }
}

/// One frame as the monitor shows it. `refused` is the reason, if we did not accept it.
#[derive(Debug)]
pub struct MonitoredFrame {
    /// Counts from 1, and is never used again.
    pub id: u64,
    pub at: Now,
    pub direction: Direction,
    pub bytes: Vec<u8>,
    pub refused: Option<String>,
    /// The other end, for an RTU that has several connections at once.
    pub peer: Option<SocketAddr>,
}

/// The latest frames of one RTU. While nobody watches, it adds none.
#[derive(Debug, Default)]
pub struct Monitor {
    watched: AtomicBool,
    ring: Mutex<Ring>,
}

#[derive(Debug, Default)]
struct Ring {
    frames: VecDeque<Arc<MonitoredFrame>>,
    bytes: usize,
    last_id: u64,
    until: Tick,
}

impl Monitor {
    /// Whether frames are being kept. If not, a caller can skip the work of describing one.
    #[inline]
    pub fn is_watched(&self) -> bool {
        self.watched.load(Relaxed)
    }

    /// Keeps a copy of the frame if someone watches. `refused` is the reason, if it was not accepted.
    #[inline]
    pub fn note(&self, direction: Direction, bytes: &[u8], refused: Option<String>, at: Now) {
        if self.is_watched() {
            self.keep(direction, bytes, refused, None, at);
        }
    }

    /// As [`Monitor::note`], for bytes of one of several connections.
    pub fn note_with_peer(&self, direction: Direction, bytes: &[u8], peer: SocketAddr, at: Now) {
        if self.is_watched() {
            self.keep(direction, bytes, None, Some(peer), at);
        }
    }

    #[cold]
    fn keep(
        &self,
        direction: Direction,
        bytes: &[u8],
        refused: Option<String>,
        peer: Option<SocketAddr>,
        at: Now,
    ) {
        let mut ring = self.ring.lock();
        if at.tick > ring.until {
            *ring = Ring { last_id: ring.last_id, ..Ring::default() };
            return self.watched.store(false, Relaxed);
        }
        ring.last_id += 1;
        ring.bytes += bytes.len();
        let id = ring.last_id;
        let bytes = bytes.to_vec();
        ring.frames.push_back(Arc::new(MonitoredFrame { id, at, direction, bytes, refused, peer }));
        while ring.frames.len() > MAX_FRAMES || ring.bytes > MAX_BYTES {
            ring.bytes -= ring.frames.pop_front().map_or(0, |oldest| oldest.bytes.len());
        }
    }

    /// Starts or prolongs the watch. Gives the frames that are kept, and the last id given out.
    pub fn watch(&self, now: Tick) -> (Vec<Arc<MonitoredFrame>>, u64) {
        let mut ring = self.ring.lock();
        ring.until = now + LINGER;
        self.watched.store(true, Relaxed);
        (ring.frames.iter().cloned().collect(), ring.last_id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_kept_only_from_a_look_until_soon_after_the_last() {
        let monitor = Monitor::default();
        let start = Now::default();
        monitor.note(Direction::In, &[1], None, start);
        assert!(monitor.watch(start.tick).0.is_empty());
        monitor.note(Direction::In, &[2], None, start + LINGER);
        assert_eq!(monitor.watch(start.tick).0[0].bytes, [2]);
        monitor.note(Direction::In, &[3], None, start + 2 * LINGER);
        assert!(!monitor.is_watched());
        assert!(monitor.watch(start.tick).0.is_empty());
    }

    #[test]
    fn the_oldest_frames_give_way() {
        for (size, kept) in [(1, MAX_FRAMES), (MAX_BYTES / 100, 100)] {
            let monitor = Monitor::default();
            monitor.watch(Tick(0));
            (0..1500).for_each(|_| monitor.note(Direction::Out, &vec![0; size], None, Now::default()));
            let (frames, last) = monitor.watch(Tick(0));
            assert_eq!((frames.len(), frames[kept - 1].id, last), (kept, 1500, 1500));
        }
    }
}
