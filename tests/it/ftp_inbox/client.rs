//! An FTP client that shows every reply.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};

use crate::harness::{Process, connect};

pub struct Client(pub BufReader<TcpStream>);

impl Client {
    /// With the greeting unread.
    pub fn connect(site: &Process) -> Client {
        Client(BufReader::new(connect(site.listening(4))))
    }

    /// In the inbox.
    pub fn logged_in(site: &Process) -> Client {
        let mut client = Client::connect(site);
        assert!(client.reply().starts_with("220"));
        assert!(client.log_in("change-me").starts_with("230"));
        client.expect("CWD /users/ISCS/TTAB", "250");
        client
    }

    pub fn log_in(&mut self, password: &str) -> String {
        self.expect("USER ats", "331");
        self.ask(&format!("PASS {password}"))
    }

    /// Empty once the server has closed.
    pub fn reply(&mut self) -> String {
        let mut line = String::new();
        if let Err(error) = self.0.read_line(&mut line) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
        line.trim_end().into()
    }

    pub fn ask(&mut self, command: &str) -> String {
        self.0.get_mut().write_all(format!("{command}\r\n").as_bytes()).unwrap();
        self.reply()
    }

    #[track_caller]
    pub fn expect(&mut self, command: &str, code: &str) {
        let reply = self.ask(command);
        assert!(reply.starts_with(code), "{command}: {reply}");
    }

    pub fn passive(&mut self) -> TcpStream {
        let port = self.ask("EPSV").split('|').nth(3).unwrap().parse().unwrap();
        connect(SocketAddr::from(([127, 0, 0, 1], port)))
    }

    /// Sends the bytes, and leaves the data connection open.
    pub fn begin(&mut self, name: &str, bytes: impl AsRef<[u8]>) -> TcpStream {
        let mut data = self.passive();
        self.expect(&format!("STOR {name}"), "150");
        data.write_all(bytes.as_ref()).unwrap();
        data
    }

    pub fn store(&mut self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        drop(self.begin(name, bytes));
        self.reply()
    }

    #[track_caller]
    pub fn stores(&mut self, name: &str, bytes: impl AsRef<[u8]>) {
        assert_eq!(self.store(name, bytes), "226 File successfully written");
    }
}
