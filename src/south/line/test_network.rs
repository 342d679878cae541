//! A network in memory, for testing lines and their drivers under virtual time.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::io::{DuplexStream, duplex};
use tokio::sync::mpsc;

use crate::runtime::live::{Datagrams, Network, Port, Stream};

/// It refuses an address that starts with `refusing`, and never answers one that starts with `deaf`.
pub struct TestNetwork(mpsc::UnboundedSender<FarEnd>);

/// The peer's end of a connection.
pub struct FarEnd {
    pub address: String,
    pub stream: DuplexStream,
}

impl TestNetwork {
    /// Also gives the far end of each connection that is made.
    pub fn new() -> (Arc<TestNetwork>, mpsc::UnboundedReceiver<FarEnd>) {
        let (sender, far_ends) = mpsc::unbounded_channel();
        (Arc::new(TestNetwork(sender)), far_ends)
    }
}

#[async_trait::async_trait]
impl Network for TestNetwork {
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>> {
        if address.starts_with("refusing") {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        if address.starts_with("deaf") {
            std::future::pending::<()>().await;
        }
        let (near, stream) = duplex(1024);
        _ = self.0.send(FarEnd { address: address.to_owned(), stream });
        Ok(Box::new(near))
    }

    fn bind_datagrams(&self, _: SocketAddr) -> io::Result<Arc<dyn Datagrams>> {
        Err(ErrorKind::Unsupported.into())
    }

    fn first_transaction(&self) -> u16 {
        1
    }
}

/// A port that is always open.
pub struct TestPort {
    callers: mpsc::UnboundedSender<(DuplexStream, SocketAddr)>,
    backlog: Mutex<mpsc::UnboundedReceiver<(DuplexStream, SocketAddr)>>,
}

impl TestPort {
    /// With nobody waiting.
    pub fn new() -> Arc<TestPort> {
        let (callers, backlog) = mpsc::unbounded_channel();
        Arc::new(TestPort { callers, backlog: Mutex::new(backlog) })
    }

    /// Connects to it as the peer at `address`, and gives the peer's end.
    pub fn call_from(&self, address: SocketAddr) -> DuplexStream {
        let (near, far) = duplex(1024);
        _ = self.callers.send((near, address));
        far
    }
}

impl Port for TestPort {
    fn poll_accept(&self, task: &mut Context<'_>) -> Poll<io::Result<(Box<dyn Stream>, SocketAddr)>> {
        self.backlog.lock().poll_recv(task).map(|caller| {
            let (stream, address) = caller.ok_or(ErrorKind::BrokenPipe)?;
            Ok((Box::new(stream) as Box<dyn Stream>, address))
        })
    }

    fn open(&self) -> io::Result<()> {
        Ok(())
    }

    fn close(&self) {}

    fn address(&self) -> SocketAddr {
        ([127, 0, 0, 1], 1).into()
    }
}
