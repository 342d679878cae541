//! A valid point is true: doubt reaches the points of framed links, and what they send is true too.

mod peers;
mod received;
mod reloads;
mod sent;

const FRAME: (&str, &str) = (
    "Frame",
    "Field,Role,Type,Value,From,To\nhead,constant,u8,0xAA,,\nlength,length,u8,,body,body\ncode,code,u8,,,\nbody,payload,,,,",
);
const SETTINGS: (&str, &str) = ("Settings", "Setting,Value\nByte order,big");
/// A table needs a point, even if it only sends.
const LINK_POINT: &str = "Type,Point,Source\nDI,1,link.network_a";

/// A message in [`FRAME`].
fn framed(code: u8, body: &[u8]) -> Vec<u8> {
    [&[0xAA, body.len() as u8, code], body].concat()
}

/// What `check` says of a site with these sheets.
fn checked(sheets: &[(&str, &str)]) -> String {
    let folder = site_folder("127.0.0.1:1", sheets);
    folder.transcript(&["check", "site.ini"])
}

/// RTU 1 is forwarded, with DI 1-4, and RTU 2 is a `tcp-client` with these sheets.
fn site_folder(peer: &str, sheets: &[(&str, &str)]) -> crate::harness::Folder {
    let site =
        format!("{}[rtu.2]\ndriver = tcp-client\nconnect = {peer}\ntable = table\n", crate::reload::SITE);
    let folder =
        crate::harness::Folder::with(&[("site.ini", &site), ("points.csv", "Type,Point,Count\nDI,1,4")]);
    for (name, text) in [FRAME, SETTINGS, ("Points", LINK_POINT)].iter().chain(sheets) {
        folder.write(&format!("table/{name}.csv"), text);
    }
    folder
}
