//! What a client's line asks for, by RFC 959.
//!
//! libunftp ends a session at any line that it cannot parse, takes parameters in one case only, and
//! notes the current folder when the data connection opens. So it is given only lines that are made
//! here, with whole paths.

use std::fmt;

/// The parts of a path from the root, with no `.` or `..`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct WholePath(pub Vec<String>);

impl WholePath {
    /// Resolves `path` from this folder, or from the root if it starts with `/`. `..` stops at the root.
    pub fn join(&self, path: &str) -> WholePath {
        let mut parts = if path.starts_with('/') { Vec::new() } else { self.0.clone() };
        for part in path.split('/') {
            match part {
                "" | "." => {}
                ".." => _ = parts.pop(),
                name => parts.push(name.to_owned()),
            }
        }
        WholePath(parts)
    }
}

impl fmt::Display for WholePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "/{}", self.0.join("/"))
    }
}

/// What the session must do for one command line of the client.
pub enum FtpCommand {
    /// It needs nothing but this reply.
    Answered(&'static str),
    /// A line for libunftp.
    PassedOn(String),
    /// A line for libunftp that needs a data connection.
    Transfer(String),
    ShowFolder,
    ChangeFolder(WholePath),
    Active,
    Passive,
}

impl FtpCommand {
    /// `verb` is in upper case. Resuming and appending are not taken: each would make a file out of a part.
    pub fn read(verb: &str, argument: &str, folder: &WholePath) -> FtpCommand {
        use FtpCommand::{Active, Answered, ChangeFolder, PassedOn, Passive, ShowFolder, Transfer};
        let with_path = |path: &str| format!("{verb} {}", folder.join(path));
        let words = argument.to_ascii_uppercase();
        let words: Vec<&str> = words.split_whitespace().collect();
        match (verb, &words[..]) {
            _ if argument.contains('\r') => Answered("501 A parameter cannot hold a line break"),
            ("USER" | "PASS", _) => PassedOn(format!("{verb} {argument}")),
            ("QUIT" | "SYST", _) => PassedOn(verb.into()),
            ("ACCT" | "ALLO", _) => Answered("202 That is not needed here"),
            ("TYPE", _) => Answered("200 Files are stored as they are sent"),
            ("MODE", ["S"]) => Answered("200 Stream mode"),
            ("STRU", ["F"]) => Answered("200 File structure"),
            ("OPTS", ["UTF8"] | ["UTF8", "ON"]) => Answered("200 Names are always in UTF-8"),
            ("MODE" | "STRU", [_, ..]) | ("OPTS", ["UTF8", "OFF"]) => {
                Answered("504 Only stream mode, file structure and UTF-8 are taken")
            }
            ("OPTS", _) => Answered("501 There is no such option"),
            ("MODE" | "STRU" | "CWD" | "XCWD" | "STOR", [])
            | ("RNFR" | "RNTO" | "DELE" | "MKD" | "SIZE" | "MDTM", []) => {
                Answered("501 This command needs a parameter")
            }
            ("PWD" | "XPWD", _) => ShowFolder,
            ("CWD" | "XCWD", _) => ChangeFolder(folder.join(argument)),
            ("CDUP" | "XCUP", _) => ChangeFolder(folder.join("..")),
            ("RNFR" | "RNTO" | "DELE" | "MKD" | "SIZE" | "MDTM", _) => PassedOn(with_path(argument)),
            ("STOR" | "MLSD", _) => Transfer(with_path(argument)),
            ("LIST" | "NLST", _) => Transfer(with_path(without_options(argument))),
            ("PORT" | "EPRT", _) => Active,
            ("PASV" | "EPSV", _) => Passive,
            _ => Answered("502 An inbox does not take this command"),
        }
    }
}

/// Clients put the options of `ls` before the path of a listing.
fn without_options(mut argument: &str) -> &str {
    while argument.starts_with('-') {
        argument = argument.split_once(' ').map_or("", |(_, rest)| rest);
    }
    argument
}
