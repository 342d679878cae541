//! One HTTP connection, with its limits on time and size.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::base::rate_limit::RateLimit;
use crate::runtime::listener::Client;

/// For the headers of a request, and so also for the pause between two requests.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// For a request and its reply. It frees the memory that a client who never reads would hold.
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(120);
const REQUESTS_PER_SECOND: u32 = 50_000;
const MAX_HEADER_BYTES: usize = 32 * 1024;

/// Lets a reply that never ends keep its connection for as long as the client reads it.
#[derive(Clone)]
pub struct Progress {
    client: Client,
    made: Arc<Notify>,
}

impl Progress {
    /// Says that the client is alive, which starts the exchange's timeout again.
    pub fn note(&self) {
        self.client.spoke();
        self.made.notify_one();
    }
}

/// Answers one client's requests, until it leaves or is too slow.
pub async fn converse(stream: TcpStream, client: Client, app: Router) -> io::Result<()> {
    let app = TowerToHyperService::new(app);
    let progress = Progress { client, made: Arc::default() };
    let rate_limit = Mutex::new(RateLimit::new(REQUESTS_PER_SECOND));
    let service = service_fn(|mut request: Request<Incoming>| {
        progress.note();
        request.extensions_mut().insert(progress.clone());
        let pause = rate_limit.lock().pause();
        let reply = app.call(request);
        async move {
            if let Some(pause) = pause {
                pause.await;
            }
            reply.await
        }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    let stalled = async { while timeout(EXCHANGE_TIMEOUT, progress.made.notified()).await.is_ok() {} };
    tokio::select! {
        ended = connection => match ended {
            Err(error) if error.is_parse() => Err(io::Error::other(error)),
            // Browsers leave connections to time out, and break them off, all the time.
            _ => Ok(()),
        },
        () = stalled => Err(io::Error::new(io::ErrorKind::TimedOut, "a request and its reply took too long")),
    }
}
