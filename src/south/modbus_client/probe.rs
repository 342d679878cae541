//! Reads a device that no table describes, for `atsrtu probe`. It has no way to write.

use std::io;
use std::time::Duration;

use super::connection::{self, Master, RequestOptions};
use super::error::RequestError;
use super::wire::Wire;
use crate::points::RtuId;
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::mbap::Exception;
use crate::protocol::modbus::polling::{Read, Replies};
use crate::runtime::live::Live;
use crate::south::line::{Turn, Urgency};

const CONNECT_WAIT: Duration = Duration::from_secs(3);
/// After this many reads in a row with no answer, the rest of a range is left. It is enough to halve the longest
/// read down to one register.
const MAX_UNANSWERED: usize = 10;

/// How to ask.
#[derive(Clone, Copy)]
pub struct ProbeOptions {
    pub reply_timeout: Duration,
    pub replies: Replies,
    /// The most addresses in one read.
    pub max_read: u16,
}

/// Why an address gave no value.
#[derive(Clone, Debug, PartialEq)]
pub struct Miss {
    pub kind: MissKind,
    /// For the user.
    pub why: String,
}

/// What a miss says about the unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MissKind {
    /// The unit is there, and answered with this exception.
    Refused(u8),
    /// Nothing came, or a gateway said that nothing did.
    Silent,
    /// What came was no reply to the request.
    Garbled,
}

impl From<RequestError> for Miss {
    fn from(error: RequestError) -> Miss {
        const FROM_GATEWAY: [u8; 2] = [Exception::NoSuchUnit as u8, Exception::TargetSilent as u8];
        let kind = match error {
            RequestError::Exception(code) if !FROM_GATEWAY.contains(&code) => MissKind::Refused(code),
            RequestError::Exception(_) | RequestError::Timeout | RequestError::Lost => MissKind::Silent,
            RequestError::BadReply(_) => MissKind::Garbled,
        };
        Miss { kind, why: error.to_string() }
    }
}

/// The register or the bit at one address.
pub type Reading = Result<u16, Miss>;

/// The only master of a line. Its methods fail only if the line cannot be opened.
pub struct Probe {
    live: Live,
    rtu: RtuId,
    turn: Turn<Master>,
    options: ProbeOptions,
}

impl Probe {
    /// The line is opened at the first read.
    pub async fn new(line: &LineSettings, options: ProbeOptions) -> io::Result<Probe> {
        let live = Live::default();
        // The master counts frames for an RTU, and any will do.
        let rtu = RtuId::new(1).ok_or(io::ErrorKind::InvalidInput)?;
        let turn = super::open_line(&live, line).turn(rtu, Urgency::Poll).await;
        Ok(Probe { live, rtu, turn, options })
    }

    /// Reads the first address of `range`, which shows whether the unit is there.
    pub async fn read_first(&mut self, unit: u8, range: Read) -> io::Result<Reading> {
        Ok(self.read(unit, Read { count: 1, ..range }).await?.map(|words| words[0]))
    }

    /// Gives a reading for each address. A read that fails is halved, until the addresses at fault are found.
    pub async fn read_range(&mut self, unit: u8, range: Read) -> io::Result<Vec<Reading>> {
        let mut readings = Vec::new();
        let mut to_read = vec![range];
        let mut unanswered = 0;
        while let Some(read) = to_read.pop() {
            if read.count > self.options.max_read {
                to_read.extend(split(read, self.options.max_read));
                continue;
            }
            let result = self.read(unit, read).await?;
            let is_answered = matches!(result, Ok(_) | Err(Miss { kind: MissKind::Refused(_), .. }));
            unanswered = if is_answered { 0 } else { unanswered + 1 };
            match result {
                Ok(words) => readings.extend(words.into_iter().map(Ok)),
                Err(miss) if miss.kind == MissKind::Refused(Exception::IllegalFunction as u8) => {
                    readings.extend(vec![Err(miss); read.count.into()]);
                }
                Err(miss) if read.count == 1 => readings.push(Err(miss)),
                // At a power of two, as some devices refuse half of a 32-bit value.
                Err(_) => to_read.extend(split(read, read.count.next_power_of_two() / 2)),
            }
            if unanswered == MAX_UNANSWERED {
                let why = format!("not read, after {MAX_UNANSWERED} requests in a row had no answer");
                readings.resize(range.count.into(), Err(Miss { kind: MissKind::Silent, why }));
                break;
            }
        }
        Ok(readings)
    }

    async fn read(&mut self, unit: u8, read: Read) -> io::Result<Result<Vec<u16>, Miss>> {
        let was_connected = self.turn.is_connected();
        let result = match self.read_once(unit, read).await? {
            // Some devices close the connection after each reply.
            Err(RequestError::Lost) if was_connected => self.read_once(unit, read).await?,
            result => result,
        };
        Ok(result.map_err(Miss::from))
    }

    async fn read_once(&mut self, unit: u8, read: Read) -> io::Result<Result<Vec<u16>, RequestError>> {
        if !self.turn.is_connected() {
            connection::connect(&mut self.turn, CONNECT_WAIT).await?;
        }
        let (connection, master) = self.turn.in_place().ok_or(io::ErrorKind::NotConnected)?;
        let ProbeOptions { reply_timeout, replies, max_read } = self.options;
        let options = RequestOptions {
            unit,
            wait: reply_timeout,
            until: None,
            replies,
            max_read,
            outlasts_role: false,
        };
        let wire = Wire { connection, live: &self.live, rtu: self.rtu };
        let mut words = Vec::new();
        let result = master.read(read, &mut words, wire, options).await;
        // Most units of a scan are silent, which is no fault of the connection.
        if !master.survives(result.as_ref().copied(), true) {
            self.turn.disconnect();
        }
        Ok(result.map(|()| words))
    }
}

/// The rest of `read`, and then its first `count` addresses: the order for a stack.
fn split(read: Read, count: u16) -> [Read; 2] {
    [Read { first: read.first + count, count: read.count - count, ..read }, Read { count, ..read }]
}
