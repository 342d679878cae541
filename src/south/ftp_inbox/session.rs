//! One control connection. Logins and the commands that touch files go to a libunftp session of its
//! own over loopback.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use libunftp::ServerBuilder;
use libunftp::options::ActivePassiveMode;
use socket2::SockRef;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::commands::{FtpCommand, WholePath};
use super::folder::VirtualFolder;
use super::login::{Login, Logins};
use super::store::FileStore;
use super::transfer::{ControlAddresses, DataChannel, accept_from, port_argument};
use crate::base::counters::Counter;
use crate::base::rate_limit::RateLimit;
use crate::protocol::received_files::InboxPlan;
use crate::runtime::listener::Client;

const COMMANDS_PER_SECOND: u32 = 1000;
const MAX_LINE: usize = 2048;
const LOGIN_TIME: Duration = Duration::from_secs(30);
const LOCKED_OUT: &str = "421 Too many failed logins; try again later";
const ABORTED: &str = "226 No transfer is in progress";

struct LineStream {
    stream: TcpStream,
    unread: Vec<u8>,
    max_wait: Duration,
}

impl LineStream {
    fn new(stream: TcpStream, max_wait: Duration) -> LineStream {
        _ = stream.set_nodelay(true);
        LineStream { stream, unread: Vec::new(), max_wait }
    }

    /// `None` once the other end has closed. Loses nothing if it is cancelled.
    async fn next(&mut self) -> io::Result<Option<String>> {
        loop {
            if let Some(end) = memchr::memchr(b'\n', &self.unread) {
                let line: Vec<u8> = self.unread.drain(..=end).collect();
                return Ok(Some(String::from_utf8_lossy(&line).trim_end_matches(['\r', '\n']).into()));
            }
            if self.unread.len() >= MAX_LINE {
                return Err(io::Error::other(format!("a line is longer than {MAX_LINE} bytes")));
            }
            // A read stops short of urgent data, and `AsyncRead` takes a short read to mean that
            // nothing is left. `try_read` does not.
            self.stream.readable().await?;
            let mut buffer = [0; MAX_LINE];
            match self.stream.try_read(&mut buffer[self.unread.len()..]) {
                Ok(0) => return Ok(None),
                Ok(size) => self.unread.extend(&buffer[self.unread.len()..][..size]),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
    }

    async fn send(&mut self, line: &str) -> io::Result<()> {
        timeout(self.max_wait, self.stream.write_all(format!("{line}\r\n").as_bytes())).await?
    }
}

struct Session {
    client: LineStream,
    server: LineStream,
    ends: ControlAddresses,
    folder: VirtualFolder,
    current_folder: WholePath,
    is_logged_in: bool,
    /// A command has been passed on, and its last reply has not come.
    awaits_reply: bool,
    is_transferring: bool,
    owes_abort_reply: bool,
    relay: JoinSet<io::Result<()>>,
}

/// Serves one control connection, until it closes, times out or is locked out, or the driver stops.
pub async fn converse(
    stream: TcpStream,
    caller: Client,
    store: Arc<FileStore>,
    logins: Arc<Logins>,
) -> io::Result<()> {
    let ends = ControlAddresses {
        ours: stream.local_addr()?.ip().to_canonical(),
        client: stream.peer_addr()?.ip().to_canonical(),
    };
    let Some(plan) = store.plan() else { return Ok(()) };
    // Clients send part of an ABOR as urgent data.
    SockRef::from(&stream).set_out_of_band_inline(true)?;
    let mut client = LineStream::new(stream, plan.settings.timeout);
    if logins.is_locked_out(ends.client) {
        return client.send(LOCKED_OUT).await;
    }
    store.context.state().counters.add(Counter::Connects, 1);
    let folder = VirtualFolder { store, notes: Arc::default() };
    let server =
        LineStream::new(start_server(folder.clone(), Login(logins.clone(), ends.client)).await?, LOGIN_TIME);
    let mut session = Session {
        client,
        server,
        ends,
        folder,
        current_folder: WholePath::default(),
        is_logged_in: false,
        awaits_reply: true,
        is_transferring: false,
        owes_abort_reply: false,
        relay: JoinSet::new(),
    };
    session.run(&caller, &logins).await
}

/// The server ends when the connection that this gives is closed.
async fn start_server(folder: VirtualFolder, login: Login) -> io::Result<TcpStream> {
    let server = ServerBuilder::with_authenticator(Box::new(move || folder.clone()), Arc::new(login))
        .greeting("atsrtu")
        .logger(slog::Logger::root(slog::Discard, slog::o!()))
        .active_passive_mode(ActivePassiveMode::ActiveOnly)
        .idle_session_timeout(u32::MAX.into())
        .build()
        .map_err(io::Error::other)?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let near = TcpStream::connect(listener.local_addr()?).await?;
    let address = near.local_addr()?;
    let far = accept_from(listener, |peer| peer == address).await?;
    far.set_nodelay(true)?;
    tokio::spawn(server.service(far));
    Ok(near)
}

impl Session {
    async fn run(&mut self, caller: &Client, logins: &Logins) -> io::Result<()> {
        let mut rate_limit = RateLimit::new(COMMANDS_PER_SECOND);
        let login_by = Instant::now() + LOGIN_TIME;
        while let Some(plan) = self.folder.store.plan() {
            let idle_at = Instant::now() + plan.settings.timeout;
            let deadline = if self.is_logged_in { idle_at } else { idle_at.min(login_by) };
            tokio::select! {
                biased;
                () = sleep_until(deadline), if !self.is_transferring => {
                    return self.client.send("421 Timed out").await;
                }
                line = self.server.next() => {
                    let Some(line) = line? else { break };
                    self.reply(line).await?;
                    if !self.is_logged_in && logins.is_locked_out(self.ends.client) {
                        return self.client.send(LOCKED_OUT).await;
                    }
                }
                // One command at a time, but a transfer must hear of an ABOR or a close.
                line = self.client.next(), if !self.awaits_reply || self.is_transferring => {
                    let Some(line) = line? else { break };
                    caller.spoke();
                    rate_limit.turn().await;
                    self.command(&line, &plan).await?;
                }
            }
        }
        Ok(())
    }

    async fn reply(&mut self, mut line: String) -> io::Result<()> {
        self.is_logged_in |= line.starts_with("230");
        if line.starts_with(['4', '5'])
            && let Some(reason) = self.folder.notes.reason.lock().take()
        {
            line = format!("{} Refused: {reason}", line.get(..3).unwrap_or("550"));
        }
        self.is_transferring = line.starts_with('1');
        self.awaits_reply = self.is_transferring;
        self.client.send(&line).await?;
        if !self.is_transferring && std::mem::take(&mut self.owes_abort_reply) {
            self.client.send(ABORTED).await?;
        }
        Ok(())
    }

    async fn command(&mut self, line: &str, plan: &InboxPlan) -> io::Result<()> {
        // Telnet's interrupt codes may come before an ABOR.
        let line = line.trim_start_matches(char::REPLACEMENT_CHARACTER);
        let (verb, argument) = line.split_once(' ').unwrap_or((line, ""));
        let verb = verb.to_ascii_uppercase();
        if verb == "ABOR" {
            self.close_channel().await;
            self.owes_abort_reply = self.is_transferring;
            return if self.is_transferring { Ok(()) } else { self.client.send(ABORTED).await };
        }
        let opened = match FtpCommand::read(&verb, argument, &self.current_folder) {
            _ if verb == "NOOP" => Err("200 Still here"),
            _ if self.is_transferring => Err("503 Wait for the transfer to end"),
            FtpCommand::Answered(reply) => Err(reply),
            FtpCommand::PassedOn(line) => return self.pass_on(&line).await,
            _ if !self.is_logged_in => Err("530 Log in first"),
            FtpCommand::Transfer(line) if self.has_channel() => return self.pass_on(&line).await,
            FtpCommand::Transfer(_) => Err("425 Use PASV or PORT first"),
            FtpCommand::ShowFolder => {
                let quoted = self.current_folder.to_string().replace('"', "\"\"");
                return self.client.send(&format!("257 \"{quoted}\"")).await;
            }
            FtpCommand::ChangeFolder(path) if plan.settings.folder.starts_with(&path.0) => {
                self.current_folder = path;
                Err("250 The folder is changed")
            }
            FtpCommand::ChangeFolder(_) => Err("550 There is no such folder"),
            FtpCommand::Active => DataChannel::active(&verb, argument, self.ends).await,
            FtpCommand::Passive => {
                self.close_channel().await;
                DataChannel::passive(&verb, plan.settings.passive_ports.clone(), self.ends).await
            }
        };
        match opened {
            Ok((channel, reply)) => {
                self.close_channel().await;
                let inner = timeout(LOGIN_TIME, self.inner_channel()).await??;
                self.relay.spawn(channel.relay(inner, self.folder.notes.clone(), plan.settings.timeout));
                self.client.send(&reply).await
            }
            Err(reply) => self.client.send(reply).await,
        }
    }

    async fn pass_on(&mut self, line: &str) -> io::Result<()> {
        self.awaits_reply = true;
        self.server.send(line).await
    }

    fn has_channel(&mut self) -> bool {
        self.relay.try_join_next();
        !self.relay.is_empty()
    }

    async fn close_channel(&mut self) {
        self.relay.shutdown().await;
        self.folder.notes.is_whole.store(false, Ordering::SeqCst);
    }

    /// Has libunftp make its data connection to us.
    async fn inner_channel(&mut self) -> io::Result<TcpStream> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        self.server.send(&format!("PORT {}", port_argument(listener.local_addr()?))).await?;
        match self.server.next().await? {
            Some(reply) if reply.starts_with("200") => Ok(listener.accept().await?.0),
            reply => Err(io::Error::other(format!("no data connection: {}", reply.unwrap_or_default()))),
        }
    }
}
