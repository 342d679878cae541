//! A Modbus device that answers from a script of literal PDUs.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::task::{AbortHandle, JoinSet};

use crate::live_site::{bytes, free_port, until};

pub const UNIT: u8 = 0x11;

#[derive(Clone, Copy)]
pub enum Answer {
    Pdu(&'static str),
    /// Sent once [`Device::release`] is called.
    Held(&'static str),
    WrongTransaction(&'static str),
    ThenClose(&'static str),
    Silence,
    Close,
}

#[derive(Default)]
struct State {
    script: Mutex<HashMap<Vec<u8>, Answer>>,
    requests: Mutex<Vec<Vec<u8>>>,
    release: Notify,
}

pub struct Device {
    pub address: String,
    state: Arc<State>,
    task: AbortHandle,
}

impl Device {
    /// A request that the script lacks gets exception 02.
    pub async fn start(script: &[(&str, Answer)]) -> Device {
        let (listener, address) = free_port().await;
        let state = Arc::new(State::default());
        state.script.lock().extend(script.iter().map(|&(request, answer)| (bytes(request), answer)));
        let shared = state.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                connections.spawn(converse(stream, shared.clone()));
            }
        });
        Device { address: address.to_string(), state, task: task.abort_handle() }
    }

    pub fn answer(&self, request: &str, answer: Answer) {
        self.state.script.lock().insert(bytes(request), answer);
    }

    pub fn release(&self) {
        self.state.release.notify_waiters();
    }

    /// Closes its port and its connections.
    pub fn stop(&self) {
        self.task.abort();
    }

    pub fn requests(&self) -> Vec<Vec<u8>> {
        self.state.requests.lock().clone()
    }

    pub fn count(&self, request: &str) -> usize {
        let request = bytes(request);
        self.state.requests.lock().iter().filter(|seen| **seen == request).count()
    }

    /// Waits until it has had the request so many more times.
    pub async fn is_asked(&self, request: &str, times: usize) {
        let total = self.count(request) + times;
        until(&format!("the device is asked {request}"), || self.count(request) >= total).await;
    }
}

async fn converse(mut stream: TcpStream, state: Arc<State>) -> io::Result<()> {
    loop {
        let mut header = [0; 7];
        stream.read_exact(&mut header).await?;
        let mut request = vec![0; usize::from(header[5]) - 1];
        stream.read_exact(&mut request).await?;
        // Any other header gets no reply, which fails the test.
        assert_eq!([header[2], header[3], header[4], header[6]], [0, 0, 0, UNIT]);
        let answer = state.script.lock().get(&request).copied();
        let released = state.release.notified();
        state.requests.lock().push(request.clone());
        let pdu = match answer {
            None => vec![request[0] | 0x80, 0x02],
            Some(Answer::Pdu(pdu) | Answer::ThenClose(pdu)) => bytes(pdu),
            Some(Answer::Held(pdu)) => {
                released.await;
                bytes(pdu)
            }
            Some(Answer::WrongTransaction(pdu)) => {
                header[0] ^= 0x40;
                bytes(pdu)
            }
            Some(Answer::Silence) => continue,
            Some(Answer::Close) => return Ok(()),
        };
        header[5] = pdu.len() as u8 + 1;
        stream.write_all(&[&header, &pdu[..]].concat()).await?;
        if let Some(Answer::ThenClose(_)) = answer {
            return Ok(());
        }
    }
}
