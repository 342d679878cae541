//! A request and its own reply, on a connection that may also bring the replies to earlier ones.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::error::{RequestError, WRONG_HEADER, WRONG_LENGTH};
use crate::base::counters::Counter;
use crate::points::RtuId;
use crate::protocol::framed::Direction;
use crate::protocol::modbus::mbap;
use crate::runtime::live::Live;
use crate::south::line::Connection;

/// A reply to one of this many earlier requests is late. Any other that is not awaited is bad.
const REMEMBERED: u16 = 1000;
/// The longest frame of the standard.
const READ_SIZE: usize = 260;
const CUT_OFF: &str = "the connection ended in the middle of it";

/// Numbers the requests of all of a line's connections. A serial converter may send the replies
/// that it owes on the next connection, so the numbers must not start again there.
pub struct Transactions {
    last: u16,
    used: u16,
}

impl Transactions {
    /// `first` is the id of the first request.
    pub fn starting_at(first: u16) -> Transactions {
        Transactions { last: first.wrapping_sub(1), used: 0 }
    }

    fn next(&mut self) -> u16 {
        self.last = self.last.wrapping_add(1);
        self.used = REMEMBERED.min(self.used + 1);
        self.last
    }

    fn is_recent(&self, transaction: u16) -> bool {
        self.last.wrapping_sub(transaction) < self.used
    }
}

/// A connection as one RTU uses it. Its bytes go to that RTU's monitor.
pub struct Wire<'a> {
    pub connection: &'a mut Connection,
    pub live: &'a Live,
    pub rtu: RtuId,
}

impl Wire<'_> {
    /// Sends a whole TCP frame under the next transaction id, and gives the size of the frame that answers it.
    /// That starts `input`, with the id that `request` came with. `longest` bounds the reply's length field.
    pub async fn exchange(
        &mut self,
        request: &mut [u8],
        input: &mut Vec<u8>,
        longest: u16,
        transactions: &mut Transactions,
    ) -> Result<usize, RequestError> {
        let awaited = transactions.next();
        let mut other_id = awaited.to_be_bytes();
        request[..2].swap_with_slice(&mut other_id);
        self.send(request).await?;
        let size = self.await_frame(input, Some((awaited, longest)), transactions).await?;
        input[..2].copy_from_slice(&other_id);
        Ok(size)
    }

    /// Drops late TCP frames until the `awaited` one has come, which is given as its id and its longest length.
    pub async fn await_frame(
        &mut self,
        input: &mut Vec<u8>,
        awaited: Option<(u16, u16)>,
        transactions: &Transactions,
    ) -> Result<usize, RequestError> {
        loop {
            let id = input.first_chunk().map(|id| u16::from_be_bytes(*id));
            let own = awaited.filter(|(awaited, _)| id == Some(*awaited));
            let frame = match mbap::split(input, own.map_or(u16::MAX, |(_, longest)| longest)) {
                _ if id.is_some_and(|id| !transactions.is_recent(id)) => Err(WRONG_HEADER),
                Ok(frame) => Ok(frame.map(|frame| frame.size())),
                Err(_) => Err(WRONG_LENGTH),
            };
            match frame {
                Ok(Some(size)) if own.is_some() => {
                    self.show(&input[..size], None);
                    return Ok(size);
                }
                // Ending the connection would leave the device one reply behind on the next.
                Ok(Some(size)) => {
                    self.drop_late(&input[..size]);
                    input.drain(..size);
                }
                Ok(None) if input.is_empty() => self.receive(input).await?,
                Ok(None) => self.receive(input).await.map_err(|_| self.refuse(input, CUT_OFF))?,
                Err(why) => return Err(self.refuse(input, why)),
            }
        }
    }

    /// The same wire, for one of several exchanges.
    pub fn again(&mut self) -> Wire<'_> {
        Wire { connection: self.connection, live: self.live, rtu: self.rtu }
    }

    /// Writes a whole frame.
    pub async fn send(&mut self, frame: &[u8]) -> Result<(), RequestError> {
        self.live.tap(self.rtu, Direction::Out, frame);
        self.connection.stream.write_all(frame).await.map_err(|_| RequestError::Lost)
    }

    /// Appends the next bytes that come.
    pub async fn receive(&mut self, input: &mut Vec<u8>) -> Result<(), RequestError> {
        input.reserve(READ_SIZE);
        match self.connection.stream.read_buf(input).await {
            Ok(1..) => Ok(()),
            _ => Err(RequestError::Lost),
        }
    }

    /// Gives the monitor what came in, with the reason if it was not taken.
    pub fn show(&self, bytes: &[u8], refused: Option<&str>) {
        let monitor = &self.live.rtu(self.rtu).monitor;
        if monitor.is_watched() && !bytes.is_empty() {
            monitor.note(Direction::In, bytes, refused.map(str::to_owned), self.live.clock.now());
        }
    }

    /// Counts and shows the reply to an earlier request.
    pub fn drop_late(&self, frame: &[u8]) {
        self.count(Counter::DuplicatePackets, 1);
        self.show(frame, Some("it answers an earlier request"));
    }

    /// Adds to a counter of the RTU.
    pub fn count(&self, counter: Counter, amount: usize) {
        self.live.rtu(self.rtu).counters.add(counter, amount);
    }

    fn refuse(&self, bytes: &[u8], why: &str) -> RequestError {
        self.show(bytes, Some(why));
        RequestError::BadReply(why.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_ids_that_were_used_lately_are_recent_also_past_65535() {
        let mut transactions = Transactions::starting_at(65535);
        assert_eq!([transactions.next(), transactions.next()], [65535, 0]);
        assert_eq!([65534, 65535, 0, 1].map(|id| transactions.is_recent(id)), [false, true, true, false]);
        (0..1000).for_each(|_| _ = transactions.next());
        assert_eq!([0, 1, 1000].map(|id| transactions.is_recent(id)), [false, true, true]);
    }
}
