//! The APCI (IEC 60870-5-104, clause 5): frames and their numbers, the k and w windows, STARTDT and
//! STOPDT, and the timers t1 to t3.

use std::collections::VecDeque;

use super::{ProtocolError, StationSettings};
use crate::base::time::Tick;

const START: u8 = 0x68;
const CONTROL_BYTES: usize = 4;
/// The most bytes of ASDU that one frame can carry.
pub const MAX_ASDU: usize = 249;
/// Frame numbers have 15 bits.
const NUMBER_MASK: u16 = 0x7FFF;

const SUPERVISORY: u8 = 0x01;
const STARTDT_ACT: u8 = 0x07;
const STARTDT_CON: u8 = 0x0B;
const STOPDT_ACT: u8 = 0x13;
const STOPDT_CON: u8 = 0x23;
const TESTFR_ACT: u8 = 0x43;
const TESTFR_CON: u8 = 0x83;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transfer {
    Stopped,
    Started,
    /// STOPDT is confirmed once the master has acknowledged all that we sent.
    Stopping,
}

/// The transport layer of one connection.
#[derive(Debug)]
pub struct Apci {
    transfer: Transfer,
    next_sent: u16,
    next_received: u16,
    /// When each frame that awaits its acknowledgement was sent. At most k.
    in_flight: VecDeque<Tick>,
    /// How many frames we have yet to acknowledge, and when the first of them came.
    owed: u16,
    owed_since: Tick,
    last_heard: Tick,
    /// When we sent a TESTFR that is not confirmed yet, or [`Tick::NEVER`].
    test_sent: Tick,
    /// The bytes that wait to be written to the socket.
    pub output: Vec<u8>,
}

/// Takes the first frame off `bytes`, less its start and length. `None` until it is whole.
pub fn cut<'a>(bytes: &mut &'a [u8]) -> Result<Option<&'a [u8]>, ProtocolError> {
    match **bytes {
        [] | [START] => Ok(None),
        [START, length, ..] if (CONTROL_BYTES..=CONTROL_BYTES + MAX_ASDU).contains(&length.into()) => {
            Ok(bytes.split_off(..2 + usize::from(length)).map(|frame| &frame[2..]))
        }
        [START, ..] => Err(ProtocolError::Malformed("a frame of an impossible length")),
        _ => Err(ProtocolError::Malformed("a frame that does not start with 68")),
    }
}

impl Apci {
    /// For a new connection, on which data transfer is stopped.
    pub fn new(now: Tick) -> Apci {
        Apci {
            transfer: Transfer::Stopped,
            next_sent: 0,
            next_received: 0,
            in_flight: VecDeque::new(),
            owed: 0,
            owed_since: Tick::NEVER,
            last_heard: now,
            test_sent: Tick::NEVER,
            output: Vec::new(),
        }
    }

    /// Whether STARTDT is in force.
    pub fn is_started(&self) -> bool {
        self.transfer == Transfer::Started
    }

    /// Takes a frame from [`cut`], and gives its ASDU if it has one.
    pub fn receive<'a>(&mut self, frame: &'a [u8], now: Tick) -> Result<Option<&'a [u8]>, ProtocolError> {
        self.last_heard = now;
        let number = |low, high| u16::from_le_bytes([low, high]) >> 1;
        match *frame {
            [first, second, low, high, ref asdu @ ..] if first & 1 == 0 => {
                let got = number(first, second);
                let wanted = self.next_received;
                if !self.is_started() {
                    return Err(ProtocolError::NotStarted);
                }
                if got != wanted {
                    return Err(ProtocolError::OutOfSequence { got, wanted });
                }
                self.acknowledged(number(low, high))?;
                self.next_received = (wanted + 1) & NUMBER_MASK;
                self.owed = self.owed.saturating_add(1);
                self.owed_since = self.owed_since.min(now);
                return Ok(Some(asdu));
            }
            [SUPERVISORY, 0, low, high] => self.acknowledged(number(low, high))?,
            [STARTDT_ACT, 0, 0, 0] => {
                self.transfer = Transfer::Started;
                self.send_unnumbered(STARTDT_CON);
            }
            [STOPDT_ACT, 0, 0, 0] => {
                self.transfer = Transfer::Stopping;
                self.acknowledge();
            }
            [TESTFR_ACT, 0, 0, 0] => self.send_unnumbered(TESTFR_CON),
            [TESTFR_CON, 0, 0, 0] => self.test_sent = Tick::NEVER,
            _ => return Err(ProtocolError::Malformed("a control field that no master sends")),
        }
        if self.transfer == Transfer::Stopping && self.in_flight.is_empty() {
            self.transfer = Transfer::Stopped;
            self.send_unnumbered(STOPDT_CON);
        }
        Ok(None)
    }

    /// The master has received every frame before the number `next_wanted`.
    fn acknowledged(&mut self, next_wanted: u16) -> Result<(), ProtocolError> {
        let still_open = usize::from(self.next_sent.wrapping_sub(next_wanted) & NUMBER_MASK);
        let done = self.in_flight.len().checked_sub(still_open).ok_or(ProtocolError::FalseAcknowledgement)?;
        self.in_flight.drain(..done);
        Ok(())
    }

    /// Whether data transfer is started, and the k window has room.
    pub fn can_send(&self, settings: &StationSettings) -> bool {
        self.is_started() && self.in_flight.len() < settings.k.into()
    }

    /// Puts an ASDU into the next I-frame. Check [`Apci::can_send`] first.
    pub fn send(&mut self, asdu: &[u8], now: Tick) {
        self.send_numbered(self.next_sent << 1, asdu);
        self.next_sent = (self.next_sent + 1) & NUMBER_MASK;
        self.in_flight.push_back(now);
    }

    /// Runs the timers that are due, and gives the time when the next one is.
    pub fn keep_time(&mut self, settings: &StationSettings, now: Tick) -> Result<Tick, ProtocolError> {
        let oldest = self.in_flight.front().copied().unwrap_or(Tick::NEVER);
        for (sent, what) in [(oldest, "data"), (self.test_sent, "TESTFR")] {
            if sent + settings.t1 <= now {
                return Err(ProtocolError::Silent(what));
            }
        }
        if self.owed >= settings.w || self.owed_since + settings.t2 <= now {
            self.acknowledge();
        }
        if self.last_heard + settings.t3 <= now {
            self.test(now);
        }
        let test = match self.test_sent {
            Tick::NEVER => self.last_heard + settings.t3,
            sent => sent + settings.t1,
        };
        Ok(test.min(oldest + settings.t1).min(self.owed_since + settings.t2))
    }

    /// Sends TESTFR, unless one still waits for its confirmation.
    pub fn test(&mut self, now: Tick) {
        if self.test_sent == Tick::NEVER {
            self.test_sent = now;
            self.send_unnumbered(TESTFR_ACT);
        }
    }

    fn acknowledge(&mut self) {
        if self.owed > 0 {
            self.send_numbered(SUPERVISORY.into(), &[]);
        }
    }

    /// Sends an I-frame or an S-frame. Either acknowledges all that has come.
    fn send_numbered(&mut self, control: u16, asdu: &[u8]) {
        self.output.extend([START, (CONTROL_BYTES + asdu.len()) as u8]);
        self.output.extend(control.to_le_bytes());
        self.output.extend((self.next_received << 1).to_le_bytes());
        self.output.extend(asdu);
        self.owed = 0;
        self.owed_since = Tick::NEVER;
    }

    fn send_unnumbered(&mut self, function: u8) {
        self.output.extend([START, CONTROL_BYTES as u8, function, 0, 0, 0]);
    }
}
