//! A simulated serial bus. Nothing answers a damaged request, or one for a unit that is not there.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::Instant;

use super::device::Device;
use crate::protocol::modbus::bus::{Framing, take_request};
use crate::protocol::modbus::mbap::{self, Adu, MAX_LONG_READ, Reply, STANDARD_READ};
use crate::runtime::listener::Client;

/// More than the longest request.
pub const READ_SIZE: usize = 1024;
/// After this long a silence, the start of a request will get no end.
const END_OF_FRAME: Duration = Duration::from_millis(500);
/// Where a TCP frame has its unit id.
const UNIT_AT: usize = 6;

/// The units of a device, as one master hears them.
pub struct Bus {
    device: Device,
    framing: Framing,
    input: Vec<u8>,
    last_heard: Instant,
}

impl Bus {
    /// Nothing has been said on it yet.
    pub fn new(device: Device, framing: Framing) -> Bus {
        Bus { device, framing, input: Vec::new(), last_heard: Instant::now() }
    }

    /// Takes the master's bytes, in any pieces, and gives what the units then say.
    pub fn hear(&mut self, bytes: &[u8]) -> Vec<u8> {
        if std::mem::replace(&mut self.last_heard, Instant::now()).elapsed() > END_OF_FRAME {
            self.input.clear();
        }
        self.input.extend(bytes);
        let mut output = Vec::new();
        while let Some(frame) = take_request(self.framing, &mut self.input) {
            if let Ok(Some(request)) = mbap::split(&frame, u16::MAX)
                && self.device.has_unit(request.header.unit)
            {
                self.answer(request, &mut output);
            }
        }
        output
    }

    /// Plays a serial server, until the master closes the connection.
    pub async fn serve(
        mut self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        client: Client,
    ) -> io::Result<()> {
        let mut bytes = [0; READ_SIZE];
        while let Ok(size @ 1..) = stream.read(&mut bytes).await {
            client.spoke();
            stream.write_all(&self.hear(&bytes[..size])).await?;
        }
        Ok(())
    }

    fn answer(&self, Adu { header, data, .. }: Adu<'_>, output: &mut Vec<u8>) {
        let max_read = if self.framing == Framing::Tcp { MAX_LONG_READ } else { STANDARD_READ };
        let mut frame = Vec::new();
        let mut reply = Reply::new(&mut frame, header);
        if let Err(exception) = self.device.answer(header, data, max_read, &mut reply) {
            reply.exception(exception);
        }
        match self.framing {
            Framing::Tcp => output.extend(frame),
            framing => framing.seal(&frame[UNIT_AT..], output),
        }
    }
}
