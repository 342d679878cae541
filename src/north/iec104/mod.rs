//! The IEC 60870-5-104 server: a task and a [`Station`] for each master.

mod counters;
mod fit;
mod kind;
mod plant;
mod section;

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

pub use self::counters::Iec104Counters;
pub(super) use self::kind::Iec104Server;
pub use self::plant::{Attachment, Changes};
pub use self::section::Iec104Settings;
use crate::base::rate_limit::RateLimit;
use crate::protocol::iec104::{PendingDo, ProtocolError, Station, StationSettings};
use crate::runtime::listener::{self, Admission, Client, Place, Places, SignOfLife};
use crate::runtime::live::{Live, Refusal};

const READS_PER_SECOND: u32 = 100_000;
const NOT_ALLOWED: &str = "its address is not on the allow list";

/// Serves until it is dropped, which closes its connections.
pub async fn serve(listener: Arc<TcpListener>, live: Arc<Live>, settings: watch::Receiver<StationSettings>) {
    // A quiet master may be a standby, so only one that leaves a TESTFR unanswered loses its place.
    let places = Places::new(SignOfLife::AnswersTests);
    let admit = |address: SocketAddr| {
        if listener::is_allowed(&settings.borrow().allow, address.ip()) {
            Admission::IfFewerThan(usize::MAX)
        } else {
            Admission::Refuse(NOT_ALLOWED)
        }
    };
    let serve = |stream, client: Client| {
        let limit = settings.borrow().max_clients;
        // Before the task starts, so that places go in the order of the connections.
        let place = places.take(limit);
        let places = places.clone();
        let live = live.clone();
        let settings = settings.clone();
        async move {
            let full = || io::Error::other(format!("the limit of {limit} connections is reached"));
            let place = match place {
                Some(place) => place,
                None => places.test_and_take(limit).await.ok_or_else(full)?,
            };
            place.hold(converse(stream, client.address, &place, live, settings)).await
        }
    };
    listener::accept(listener, "IEC 104 server", admit, serve).await;
}

/// Serves one master: moves bytes between its socket and its station, and carries out its commands.
async fn converse(
    mut stream: TcpStream,
    master: SocketAddr,
    place: &Place,
    live: Arc<Live>,
    mut settings: watch::Receiver<StationSettings>,
) -> io::Result<()> {
    let changes = Arc::new(Changes::default());
    let plant = Attachment::new(live.clone(), changes.clone());
    let mut station =
        Station::new(plant, changes.backlog.clone(), settings.borrow().clone(), live.clock.tick());
    let closed = |fault: ProtocolError| {
        if fault == ProtocolError::Overflow {
            Iec104Counters::of(&live).overflows.fetch_add(1, Ordering::Relaxed);
        }
        io::Error::other(fault)
    };
    let (mut reader, mut writer) = stream.split();
    let mut buffer = [0; 4096];
    let mut rate_limit = RateLimit::new(READS_PER_SECOND);
    let mut firing: Option<Pin<Box<_>>> = None;
    let mut reviewing = std::pin::pin!(live.keep_reviewing());
    loop {
        let now = live.clock.tick();
        if firing.is_none() {
            firing = station.next_command(now).map(|pending| Box::pin(fire(&live, pending)));
        }
        let deadline = station.poll(now).map_err(closed)?;
        let output = station.output();
        tokio::select! {
            biased;
            // First, so that nothing from a new table goes out under old addresses.
            Ok(()) = settings.changed() => {
                let settings = settings.borrow_and_update().clone();
                if !listener::is_allowed(&settings.allow, master.ip()) {
                    return Err(io::Error::other(NOT_ALLOWED));
                }
                if !station.retune(settings) {
                    return Err(io::Error::other("the address bases have changed"));
                }
            }
            written = writer.write(output), if !output.is_empty() => drop(output.drain(..written?)),
            Some((pending, outcome)) = async { Some(firing.as_mut()?.await) } => {
                firing = None;
                match outcome {
                    Err(Refusal::Failed(_)) => station.finish_unconfirmed(pending),
                    outcome => station.finish(pending, outcome.is_ok()),
                }
            }
            read = reader.read(&mut buffer) => match read? {
                0 => return Ok(()),
                count => {
                    place.spoke();
                    station.receive(&buffer[..count], live.clock.now()).map_err(closed)?;
                    rate_limit.turn().await;
                }
            },
            () = place.test_wanted() => station.test(live.clock.tick()),
            () = changes.wake.notified() => {}
            _ = &mut reviewing => {}
            () = live.clock.sleep_until(deadline) => {}
        }
    }
}

async fn fire(live: &Live, pending: PendingDo) -> (PendingDo, Result<(), Refusal>) {
    let outcome = live.command(pending.rtu, pending.number, pending.value).await;
    (pending, outcome)
}
