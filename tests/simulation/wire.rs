//! The network, in memory. It is faultless: each peer makes its own faults before it hands bytes over.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker, ready};

use atsrtu::live::{Datagrams, Network, Port, Stream};
use atsrtu::polling::SerialSettings;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Notify;

#[derive(Default)]
pub struct Wire {
    /// Told whenever the site sends, connects or closes.
    pub activity: Arc<Notify>,
    refusing: Mutex<BTreeSet<String>>,
    has_refused: AtomicBool,
    calls: Mutex<VecDeque<(String, Connection)>>,
    ports: Mutex<BTreeMap<SocketAddr, Weak<DatagramPort>>>,
    listeners: Mutex<BTreeMap<SocketAddr, Weak<Listener>>>,
    transactions: AtomicU16,
    sent: Arc<Mutex<VecDeque<Datagram>>>,
}

pub struct Datagram {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
}

/// The peers' side.
impl Wire {
    /// The next connection that the site has made, and the address that it called.
    pub fn accept(&self) -> Option<(String, Connection)> {
        self.calls.lock().pop_front()
    }

    /// `None` if the site is not listening there.
    pub fn call(&self, address: SocketAddr) -> Option<Connection> {
        let listener = self.listeners.lock().get(&address)?.upgrade()?;
        let mut backlog = listener.backlog.lock();
        let backlog = backlog.as_mut()?;
        let (stream, connection) = self.join();
        backlog.push(stream);
        Some(connection)
    }

    pub fn refuse(&self, address: &str) {
        self.refusing.lock().insert(address.into());
    }

    pub fn refuse_none(&self) {
        self.refusing.lock().clear();
    }

    /// Whether a connection has been refused since the last call.
    pub fn has_refused(&self) -> bool {
        self.has_refused.swap(false, Ordering::Relaxed)
    }

    /// The next datagram that the site has sent.
    pub fn receive(&self) -> Option<Datagram> {
        self.sent.lock().pop_front()
    }

    pub fn send(&self, datagram: Datagram) {
        if let Some(port) = self.ports.lock().get(&datagram.to).and_then(Weak::upgrade) {
            port.inbox.lock().push(datagram);
        }
    }

    fn join(&self) -> (Box<dyn Stream>, Connection) {
        let pipe = Arc::new(Mutex::new(Pipe::default()));
        (Box::new(SiteEnd { pipe: pipe.clone(), activity: self.activity.clone() }), Connection(pipe))
    }
}

#[async_trait::async_trait]
impl Network for Wire {
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>> {
        if self.refusing.lock().contains(address) {
            self.has_refused.store(true, Ordering::Relaxed);
            self.activity.notify_one();
            return Err(ErrorKind::ConnectionRefused.into());
        }
        let (stream, connection) = self.join();
        self.calls.lock().push_back((address.into(), connection));
        self.activity.notify_one();
        Ok(stream)
    }

    async fn open_serial(&self, port: &SerialSettings) -> io::Result<Box<dyn Stream>> {
        self.connect(&port.path).await
    }

    fn bind_datagrams(&self, address: SocketAddr) -> io::Result<Arc<dyn Datagrams>> {
        let mut ports = self.ports.lock();
        if ports.get(&address).is_some_and(|port| port.strong_count() > 0) {
            return Err(ErrorKind::AddrInUse.into());
        }
        let activity = self.activity.clone();
        let port = Arc::new(DatagramPort {
            address,
            inbox: Mutex::new(Queue::new()),
            sent: self.sent.clone(),
            activity,
        });
        ports.insert(address, Arc::downgrade(&port));
        Ok(port)
    }

    fn bind_port(&self, address: SocketAddr) -> io::Result<Arc<dyn Port>> {
        let listener = Arc::new(Listener { address, backlog: Mutex::new(Some(Queue::new())) });
        self.listeners.lock().insert(address, Arc::downgrade(&listener));
        Ok(listener)
    }

    fn first_transaction(&self) -> u16 {
        self.transactions.fetch_add(7000, Ordering::Relaxed)
    }
}

/// What waits for one task of the site.
struct Queue<T> {
    items: VecDeque<T>,
    reader: Option<Waker>,
}

impl<T> Queue<T> {
    fn new() -> Queue<T> {
        Queue { items: VecDeque::new(), reader: None }
    }

    fn push(&mut self, item: T) {
        self.items.push_back(item);
        self.reader.take().into_iter().for_each(Waker::wake);
    }

    fn poll(&mut self, task: &Context<'_>) -> Poll<T> {
        self.reader = Some(task.waker().clone());
        self.items.pop_front().map_or(Poll::Pending, Poll::Ready)
    }
}

struct Listener {
    address: SocketAddr,
    /// `None` while it is closed.
    backlog: Mutex<Option<Queue<Box<dyn Stream>>>>,
}

impl Port for Listener {
    fn poll_accept(&self, task: &mut Context<'_>) -> Poll<io::Result<(Box<dyn Stream>, SocketAddr)>> {
        let stream = ready!(self.backlog.lock().as_mut().expect("the port is open").poll(task));
        Poll::Ready(Ok((stream, SocketAddr::from(([127, 0, 0, 1], 50_000)))))
    }

    fn open(&self) -> io::Result<()> {
        self.backlog.lock().get_or_insert_with(Queue::new);
        Ok(())
    }

    fn close(&self) {
        *self.backlog.lock() = None;
    }

    fn address(&self) -> SocketAddr {
        self.address
    }
}

struct DatagramPort {
    address: SocketAddr,
    inbox: Mutex<Queue<Datagram>>,
    sent: Arc<Mutex<VecDeque<Datagram>>>,
    activity: Arc<Notify>,
}

impl Datagrams for DatagramPort {
    fn poll_receive(&self, task: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<SocketAddr>> {
        let datagram = ready!(self.inbox.lock().poll(task));
        buffer.put_slice(&datagram.bytes);
        Poll::Ready(Ok(datagram.from))
    }

    fn send(&self, datagram: &[u8], to: SocketAddr) -> io::Result<()> {
        self.sent.lock().push_back(Datagram { from: self.address, to, bytes: datagram.to_vec() });
        self.activity.notify_one();
        Ok(())
    }

    fn address(&self) -> io::Result<SocketAddr> {
        Ok(self.address)
    }
}

#[derive(Debug, Default)]
struct Pipe {
    to_site: Vec<u8>,
    to_peer: Vec<u8>,
    is_closed: bool,
    reader: Option<Waker>,
}

/// The peer's end of a connection. Dropping it closes the connection.
pub struct Connection(Arc<Mutex<Pipe>>);

impl Connection {
    /// Adds what the site has sent to `input`.
    pub fn read(&self, input: &mut Vec<u8>) {
        input.append(&mut self.0.lock().to_peer);
    }

    pub fn write(&self, bytes: &[u8]) {
        let mut pipe = self.0.lock();
        pipe.to_site.extend_from_slice(bytes);
        pipe.reader.take().into_iter().for_each(Waker::wake);
    }

    pub fn is_closed(&self) -> bool {
        self.0.lock().is_closed
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.0.lock().is_closed = true;
        self.write(&[]);
    }
}

#[derive(Debug)]
struct SiteEnd {
    pipe: Arc<Mutex<Pipe>>,
    activity: Arc<Notify>,
}

impl AsyncRead for SiteEnd {
    fn poll_read(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut pipe = self.pipe.lock();
        if pipe.to_site.is_empty() && !pipe.is_closed {
            pipe.reader = Some(task.waker().clone());
            return Poll::Pending;
        }
        let size = pipe.to_site.len().min(buffer.remaining());
        buffer.put_slice(pipe.to_site.drain(..size).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for SiteEnd {
    /// As on a socket, a write to a peer that has closed seems to succeed.
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.pipe.lock().to_peer.extend_from_slice(bytes);
        self.activity.notify_one();
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl Drop for SiteEnd {
    fn drop(&mut self) {
        self.pipe.lock().is_closed = true;
        self.activity.notify_one();
    }
}
