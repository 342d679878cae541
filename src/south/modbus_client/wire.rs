//! A request and its own reply, on a connection that may also bring the replies to earlier ones.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::error::{RequestError, WRONG_HEADER, WRONG_LENGTH};
use crate::base::counters::Counter;
use crate::points::RtuId;
use crate::protocol::framed::Direction;
use crate::protocol::modbus::mbap::{self, Header};
use crate::runtime::live::Live;
use crate::south::line::Connection;

/// A reply to one of this many earlier requests is late. Any other that is not awaited is bad.
const REMEMBERED: u16 = 1000;
/// The longest frame of the standard.
const READ_SIZE: usize = 260;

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
    /// Sends a whole frame under the next transaction id, and gives the frame that answers it, with
    /// the id that `request` came with. `longest` bounds the reply's length field.
    pub async fn exchange<'i>(
        &mut self,
        request: &mut [u8],
        input: &'i mut Vec<u8>,
        longest: u16,
        transactions: &mut Transactions,
    ) -> Result<&'i mut [u8], RequestError> {
        let awaited = transactions.next();
        let mut other_id = awaited.to_be_bytes();
        request[..2].swap_with_slice(&mut other_id);
        // Some devices pad a reply.
        input.clear();
        self.live.tap(self.rtu, Direction::Out, request);
        self.connection.stream.write_all(request).await.map_err(|_| RequestError::Lost)?;
        loop {
            let id = input.first_chunk().map(|id| u16::from_be_bytes(*id));
            if id.is_some_and(|id| !transactions.is_recent(id)) {
                return Err(RequestError::BadReply(WRONG_HEADER.into()));
            }
            let longest = if id == Some(awaited) { longest } else { u16::MAX };
            let frame =
                mbap::split(input, longest).map_err(|_| RequestError::BadReply(WRONG_LENGTH.into()))?;
            match frame.map(|frame| (frame.header, frame.size())) {
                Some((Header { transaction, .. }, size)) if transaction == awaited => {
                    input[..2].copy_from_slice(&other_id);
                    return Ok(&mut input[..size]);
                }
                // Ending the connection would leave the device one reply behind on the next.
                Some((_, size)) => {
                    input.drain(..size);
                    self.live.rtu(self.rtu).counters.add(Counter::DuplicatePackets, 1);
                }
                None => self.receive(input).await?,
            }
        }
    }

    /// Between requests: ends when the device closes the connection, or sends what nobody asked for.
    pub async fn idle_fault(&mut self, input: &mut Vec<u8>) -> RequestError {
        input.clear();
        self.receive(input)
            .await
            .err()
            .unwrap_or_else(|| RequestError::BadReply("it answers no request".into()))
    }

    async fn receive(&mut self, input: &mut Vec<u8>) -> Result<(), RequestError> {
        let before = input.len();
        input.reserve(READ_SIZE);
        match self.connection.stream.read_buf(input).await {
            Ok(1..) => {}
            _ if before == 0 => return Err(RequestError::Lost),
            _ => return Err(RequestError::BadReply("the connection ended in the middle of it".into())),
        }
        self.live.tap(self.rtu, Direction::In, &input[before..]);
        Ok(())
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
