//! `docs/reference/limits.md` against the code's constants.

use std::fs;

/// The start of a row's `What`, a file in `src`, and the constant.
const CONSTANTS: &[(&str, &str, &str)] = &[
    ("New connections a second", "runtime/listener/mod", "CONNECTIONS_PER_SECOND"),
    ("A request's length field", "protocol/modbus/mbap/adu", "MAX_REQUEST_LENGTH"),
    ("Requests a second", "runtime/listener/modbus", "REQUESTS_PER_SECOND"),
    ("Time for the rest of a request", "runtime/listener/modbus", "REST_TIMEOUT"),
    ("Time to take a reply", "runtime/listener/modbus", "WRITE_TIMEOUT"),
    ("HTTP | Connections", "north/http/mod", "MAX_CONNECTIONS"),
    ("Headers", "north/http/connection", "MAX_HEADER_BYTES"),
    ("Body", "north/http/extract", "MAX_BODY"),
    ("Requests a second", "north/http/connection", "REQUESTS_PER_SECOND"),
    ("Time for the headers", "north/http/connection", "HEADER_TIMEOUT"),
    ("Time for the body", "north/http/extract", "BODY_TIMEOUT"),
    ("Time to take a reply", "north/http/connection", "EXCHANGE_TIMEOUT"),
    ("Long replies", "north/http/mod", "MAX_RENDERING"),
    ("Streams", "north/http/routes/stream", "MAX_STREAMS"),
    ("An ASDU", "protocol/iec104/link", "MAX_ASDU"),
    ("Reads of the socket", "north/iec104/mod", "READS_PER_SECOND"),
    ("Commands waiting", "protocol/iec104/station", "MAX_PENDING"),
    ("Time behind", "protocol/iec104/station", "MAX_PENDING_WAIT"),
    ("A command", "south/ftp_inbox/session", "MAX_LINE"),
    ("Commands a second", "south/ftp_inbox/session", "COMMANDS_PER_SECOND"),
    ("Time to log in", "south/ftp_inbox/session", "LOGIN_TIME"),
    ("Files with temporary names", "south/ftp_inbox/store", "MAX_WAITING"),
    ("Senders", "protocol/framed/senders", "MAX_SENDERS"),
    ("Frames a second", "south/frame_rate", "TURNS_PER_SECOND"),
    ("Time for the rest of a frame", "model/frame/mod", "MAX_WAIT"),
    ("Values in a message", "model/layout/mod", "MAX_VALUES"),
    ("On their way", "runtime/live/command", "IN_FLIGHT"),
    ("Time waiting for the driver", "runtime/live/command", "MAX_WAIT"),
    ("Open on one RTU", "model/records/list", "MAX_OPEN"),
    ("Events waiting for the disk", "runtime/journal/queue", "MAX_BYTES"),
    ("Events waiting for the host", "app/embed/events", "MAX_EVENTS"),
    ("RTUs", "points/id", "MAX"),
    ("Points", "plan/mod", "MAX_POINTS"),
    ("A point's number", "points/id", "MAX_NUMBER"),
    ("Rows of `Frame`", "plan/table/framing/mod", "MAX_ROWS"),
    ("Fields of the message code", "model/frame/mod", "MAX_CODE_FIELDS"),
    ("RTUs that sent", "model/mapping/sources", "MAX_SOURCES"),
    ("Messages", "plan/table/messages/mod", "MAX_MESSAGES"),
    ("Fields in a message", "plan/table/fields/mod", "MAX_ROWS"),
    ("Groups within groups", "plan/table/fields/mod", "MAX_NESTING"),
];

fn read(path: &str) -> String {
    fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn number(word: &str) -> u64 {
    word.replace(|letter: char| !letter.is_ascii_digit(), "").parse().unwrap()
}

fn constant(file: &str, name: &str) -> u64 {
    let code = read(&format!("src/{file}.rs"));
    let rest = code.split_once(&format!("const {name}:")).unwrap_or_else(|| panic!("{file} has no {name}")).1;
    match rest.split(['=', ';']).nth(1).unwrap().split_whitespace().collect::<Vec<_>>()[..] {
        [one] => number(one),
        [left, "+", right] => number(left) + number(right),
        [left, "*", right] => number(left) * number(right),
        [left, "<<", right] => number(left) << number(right),
        ref other => panic!("cannot read {other:?}"),
    }
}

#[test]
fn the_table_of_limits_gives_the_codes_figures() {
    let page = read("docs/reference/limits.md");
    let mut rows = page.lines();
    for (what, file, name) in CONSTANTS {
        let row = rows.find(|row| row.contains(&format!("| {what}"))).unwrap_or_else(|| panic!("no {what}"));
        let figure = row.split('|').nth(3).unwrap().trim();
        let unit = [("KiB", 1 << 10), ("MiB", 1 << 20)].into_iter().find(|(unit, _)| figure.ends_with(unit));
        assert_eq!(number(figure) * unit.map_or(1, |(_, size)| size), constant(file, name), "{row}");
    }
}
