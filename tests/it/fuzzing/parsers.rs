//! Each fuzz target's work on one input. `fuzz/` includes this file, so it uses only the library.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use atsrtu::blocks::{BlockReceiver, ReadResult};
use atsrtu::counters::Counter;
use atsrtu::formula::{
    Constant, FormulaError, Globals, Inputs, Kind, List, ListColumn, Machine, Records, Scope,
};
use atsrtu::iec104::{Settings, Station};
use atsrtu::inbox::InboxPlan;
use atsrtu::inbox::{ParsedFile, Query};
use atsrtu::link::{DatagramLink, Host, StreamLink};
use atsrtu::live::Live;
use atsrtu::load::Files;
use atsrtu::mapping::Interface;
use atsrtu::mbap::{self, Identify, LongRead, ReadWrite, Reply, Request, Span};
use atsrtu::north::iec104::{Attachment, Changes};
use atsrtu::plan::{self, DriverPlan, ForwardPlan, Plan, RtuPlan, Source, StreamPlan, UdpPlan};
use atsrtu::points::{Cause, LinkState, PointType, RtuId};
use atsrtu::polling::PollPlan;
use atsrtu::time::{Now, Tick};
use atsrtu::{Role, samples};

/// Parts an input into reads, datagrams or sheets.
pub const CUT: &[u8] = b"\x1E\x1E\x1E";
const START: Now = Now { tick: Tick(0), unix_ms: 1_740_816_930_120 };

static SAMPLES: LazyLock<Vec<Plan>> = LazyLock::new(|| {
    let compile = |sample: samples::SampleSite| {
        plan::compile(&Source::new(sample.config()), &mut Files::from_memory(sample.files())).plan.unwrap()
    };
    samples::all().map(compile).collect()
});

/// The RTUs of the samples that have such a driver. An input's first byte picks one.
pub fn shipped(wanted: fn(&DriverPlan) -> bool) -> Vec<(&'static Plan, &'static RtuPlan)> {
    let rtus = SAMPLES.iter().flat_map(|plan| plan.rtus.iter().map(move |rtu| (plan, rtu)));
    rtus.filter(|(_, rtu)| wanted(&rtu.driver)).collect()
}

pub fn framed(driver: &DriverPlan) -> Option<&Arc<Interface>> {
    driver.interface().filter(|_| driver.get::<StreamPlan>().is_some() || driver.get::<UdpPlan>().is_some())
}

fn next_byte(input: &mut &[u8]) -> usize {
    input.split_off_first().map_or(0, |&byte| byte.into())
}

pub fn pick<'a, T>(choices: &'a [T], input: &mut &[u8]) -> &'a T {
    &choices[next_byte(input) % choices.len()]
}

pub fn pieces(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(input);
    std::iter::from_fn(move || {
        let all = rest?;
        let end = all.windows(CUT.len()).position(|bytes| bytes == CUT);
        rest = end.map(|end| &all[end + CUT.len()..]);
        Some(&all[..end.unwrap_or(all.len())])
    })
}

fn live_with<'a>(rtus: impl IntoIterator<Item = &'a RtuPlan>) -> Live {
    let live = Live::default();
    for rtu in rtus {
        let mut points = live.points.write(rtu.id, Cause::Reload, START);
        points.replace_table(Some(rtu.points.clone()));
        points.set_link(LinkState::Up);
    }
    live
}

/// Whatever came in, a valid point holds a value of its type.
fn assert_sound(live: &Live, rtu: &RtuPlan) {
    let points = live.points.read(rtu.id);
    for run in rtu.points.runs() {
        for slot in run.slots.clone().filter(|&slot| points.quality(slot).is_valid()) {
            let point = run.point(slot);
            let value = points.value(slot);
            match point.kind {
                PointType::Di => assert!(value == 0.0 || value == 1.0, "{point:?} is {value}"),
                PointType::Ai => assert!(value.is_finite(), "{point:?} is {value}"),
                PointType::Do | PointType::Tx => {}
            }
        }
    }
}

/// Gives each arrival to the RTU's link, 400 ms apart, and returns what the link sent and how many
/// messages it applied.
pub fn converse<'a>(rtu: &RtuPlan, arrivals: impl Iterator<Item = &'a [u8]>) -> (Vec<Vec<u8>>, u64) {
    let live = live_with([rtu]);
    let mut sent = Vec::new();
    let hosts =
        (0..).map(|step| Host { now: START + Duration::from_millis(400 * step), ..live.host(rtu.id) });
    match (rtu.driver.get::<StreamPlan>(), rtu.driver.get::<UdpPlan>()) {
        (Some(plan), _) => {
            let first = Host { now: START, ..live.host(rtu.id) };
            let mut link = StreamLink::new(plan.interface.clone(), plan.timeout, first);
            for (bytes, host) in arrivals.zip(hosts) {
                link.handle_bytes(bytes, host);
                if link.poll(host).is_err() {
                    break;
                }
                sent.push(link.output().to_vec());
                link.output_taken(link.output().len());
            }
        }
        (_, Some(plan)) => {
            let mut link = DatagramLink::new(plan.interface.clone(), plan.settings.link, START.tick);
            for ((bytes, host), network) in arrivals.zip(hosts).zip((0..plan.settings.link.networks).cycle())
            {
                link.handle_datagram(network, [127, 0, 0, 1].into(), bytes, host);
                link.poll(host, |frame| sent.push(frame.to_vec()));
            }
        }
        _ => {}
    }
    assert_sound(&live, rtu);
    (sent, live.rtu(rtu.id).counters.get(Counter::MessagesIn))
}

/// Puts each body into good frames, which a fuzzer would rarely do past a checksum.
pub fn receive_sealed<'a>(rtu: &RtuPlan, bodies: impl Iterator<Item = &'a [u8]>) -> u64 {
    let Some(interface) = framed(&rtu.driver).filter(|interface| !interface.messages.is_empty()) else {
        return 0;
    };
    let mut frames = Vec::new();
    let mut sealer = atsrtu::frame::Sealer::default();
    // The sealer addresses the peer, and these frames must be for us.
    let mut framing = interface.framing.clone();
    for field in framing.layers.iter_mut().flat_map(|layer| &mut layer.fields) {
        if let atsrtu::frame::Role::Destination { theirs, ours: Some(ours) } = &mut field.role {
            *theirs = *ours;
        }
    }
    for mut body in bodies {
        let code = pick(&interface.messages, &mut body).code;
        _ = sealer.seal(&framing, &code, body, Role::Active, |frame| frames.push(frame.to_vec()));
    }
    converse(rtu, frames.iter().map(Vec::as_slice)).1
}

pub fn frames(mut input: &[u8]) {
    let (_, rtu) = *pick(&shipped(|driver| framed(driver).is_some()), &mut input);
    converse(rtu, pieces(input));
}

pub fn layouts(mut input: &[u8]) {
    let (_, rtu) = *pick(&shipped(|driver| framed(driver).is_some()), &mut input);
    receive_sealed(rtu, pieces(input));
}

/// One scan of a polled table's register blocks. The input repeats until they are full.
pub fn blocks(mut input: &[u8]) {
    let has_blocks = |driver: &DriverPlan| {
        driver.get::<PollPlan>().is_some_and(|poll| !poll.records.geometries.is_empty())
    };
    let (_, rtu) = *pick(&shipped(has_blocks), &mut input);
    let poll = rtu.driver.get::<PollPlan>().unwrap();
    let live = live_with([rtu]);
    let mut receiver = BlockReceiver::default();
    let lost = next_byte(&mut input);
    let words = input.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair));
    let mut words = words.chain([0]).cycle();
    for (index, stretch) in poll.records.stretches().enumerate() {
        let read: Vec<u16> = words.by_ref().take(stretch.addresses.len()).collect();
        receiver.take(
            &poll.records,
            &stretch,
            if index + 1 == lost { Err(ReadResult::Refused) } else { Ok(&read) },
        );
    }
    let mut report = |_, line: std::fmt::Arguments<'_>| drop(line.to_string());
    receiver.apply(&poll.records, &mut live.points.write(rtu.id, Cause::Data, START), &mut report);
    assert_sound(&live, rtu);
}

/// As a server's requests, each of which must get one well-formed reply, and as a long read's reply.
pub fn mbap(mut input: &[u8]) {
    let max_read = *pick(&[mbap::STANDARD_READ, mbap::MAX_LONG_READ], &mut input);
    if let Ok(Some(adu)) = mbap::split(input, u16::MAX) {
        let read =
            LongRead { header: adu.header, span: Span { first: 0, count: adu.header.transaction.max(1) } };
        if let Ok(registers) = read.registers(adu) {
            assert_eq!(registers.count(), usize::from(read.span.count));
        }
    }
    while let Ok(Some(adu)) = mbap::split(input, mbap::MAX_REQUEST_LENGTH) {
        let mut output = Vec::new();
        let mut reply = Reply::new(&mut output, adu.header);
        match Request::parse(adu.header.function, adu.data, max_read) {
            Ok(Request::ReadCoils(span) | Request::ReadDiscreteInputs(span)) => reply.bits(span, |_| true),
            Ok(Request::ReadHoldingRegisters(span) | Request::ReadInputRegisters(span)) => {
                reply.register_bytes(span).fill(1)
            }
            Ok(request) => {
                match request {
                    Request::WriteCoils(span, bits) => {
                        assert_eq!(bits.iter().count(), span.addresses().len())
                    }
                    Request::WriteRegisters(span, words) => {
                        assert_eq!(words.iter().count(), span.addresses().len())
                    }
                    _ => {}
                }
                reply.written(&request);
            }
            Err(exception) => reply.exception(exception),
        }
        if let Err(exception) = north_only_function(adu, &mut reply) {
            reply.exception(exception);
        }
        let answer = mbap::split(&output, u16::MAX).unwrap().unwrap();
        assert_eq!((answer.size(), answer.header.transaction), (output.len(), adu.header.transaction));
        input = &input[adu.size()..];
    }
}

/// Replaces the reply, if the function is one that only the north server parses.
fn north_only_function(adu: mbap::Adu<'_>, reply: &mut Reply<'_>) -> Result<(), mbap::Exception> {
    match adu.header.function {
        ReadWrite::FUNCTION => {
            let request = ReadWrite::parse(adu.data)?;
            assert_eq!(request.registers.iter().count(), request.write.addresses().len());
            reply.register_bytes(request.read).fill(1);
            Ok(())
        }
        Identify::FUNCTION => {
            let name = "泵".repeat(adu.header.unit.into());
            Identify::parse(adu.data)?.answer(&[(0, "V"), (1, &name), (2, "R"), (6, &name)], reply)
        }
        _ => Ok(()),
    }
}

/// A started connection. With an odd first byte each piece is an ASDU, and gets its header here.
pub fn iec104(mut input: &[u8]) {
    let (_, forwarded) = shipped(|driver| driver.get::<ForwardPlan>().is_some())[0];
    let with_commands =
        shipped(|driver| driver.get::<PollPlan>().is_some_and(|poll| poll.records.geometries.is_empty()));
    let points = with_commands[0].1.points.clone();
    let driver = with_commands[0].1.driver.clone();
    let device = RtuPlan { id: RtuId::new(2).unwrap(), points, driver, demo: Vec::new() };
    let live = Arc::new(live_with([forwarded, &device]));
    let changes = Arc::new(Changes::default());
    let plant = Attachment::new(live.clone(), changes.clone());
    let mut station = Station::new(plant, changes.backlog.clone(), Settings::default(), START.tick);
    station.receive(&[0x68, 4, 7, 0, 0, 0], START).unwrap();
    let wraps = next_byte(&mut input) % 2 == 1;
    for (piece, number) in pieces(input).zip(0_u16..1000) {
        let now = START + Duration::from_millis(400) * number.into();
        let header = [&[0x68, (piece.len() + 4) as u8][..], &(number << 1).to_le_bytes(), &[0, 0]].concat();
        let bytes = if wraps { [&header, piece].concat() } else { piece.to_vec() };
        if station.receive(&bytes, now).is_err() {
            break;
        }
        while let Some(order) = station.next_command(now.tick) {
            station.finish(order, number % 2 == 0);
        }
        if station.poll(now.tick).is_err() {
            break;
        }
        let mut output = &station.output()[..];
        while !output.is_empty() {
            assert!(output[0] == 0x68 && (4..=253).contains(&output[1]), "it sent {output:02X?}");
            output = &output[2 + usize::from(output[1])..];
        }
        station.output().clear();
    }
    assert_sound(&live, forwarded);
}

/// A small framed table, with a list and parameters.
pub const SHEETS: [(&str, &str); 7] = [
    ("Frame", "Field,Role,Type,Size,Value,From,To\nlength,length,u8,,,type,data\ntype,code,u8\ndata,payload"),
    ("Messages", "Message,Code,Direction\nm,1,receive"),
    (
        "Fields",
        "Message,Field,Type,Size,Repeat\nm,count,u8\nm,trains,group,,count\nm.trains,speed,u16\n\
         m.trains,level,f32\nm.trains,name,text,3\nm.trains,bits,bytes,2",
    ),
    ("Stations", "Id,Zone,Name\n18,1,West\n25,,Park"),
    (
        "Params",
        "Name,Section,Type,Default,Count\nLimit,Site,integer 0 to 99,4\nlogic,Map,integer 0 to 9,,logicCount",
    ),
    ("Points", "Type,Point,Count,Name,Source,Value\nAI,1,Limit,{logic(n)},m.trains,speed"),
    ("Settings", "Setting,Value\nByte order,big\nEncoding,utf-8"),
];
pub const PARAMS: &str = "[Site]\nLimit = 3 ; trains\n[Map]\nlogicCount=2\nlogic1=4\nlogic2=5\n";
const TRAINS: &[u8] =
    b"\x00\x03\x00\x12\x7F\xC0\x00\x00G1 \x01\xFF\xFF\xFF\x7F\x7F\xFF\xFF\xE7\x81\xAB\x00\x00\
                        \x00\x00\x00\x00\x00\x00\x00\x00\x00\x80\x01";

fn sheet(name: &str, bytes: &[u8]) -> (PathBuf, Vec<u8>) {
    (format!("table/{name}.csv").into(), bytes.to_vec())
}

/// Whatever is refused must say why. Whatever loads must take messages.
fn load(files: impl IntoIterator<Item = (PathBuf, Vec<u8>)>, params: Option<&[u8]>) -> bool {
    let ini = params.map(|bytes| ("params.ini".into(), bytes.to_vec()));
    let mut files = Files::from_memory(files.into_iter().chain(ini));
    let (rtu, faults) =
        plan::compile_table(Path::new("table"), params.map(|_| Path::new("params.ini")), &mut files);
    let said = faults.to_string();
    assert!(rtu.is_some() || !said.is_empty());
    let Some(rtu) = rtu else { return false };
    let bodies: Vec<Vec<u8>> = (0..8).map(|message| [&[message, 1, 0][..], &[1; 120]].concat()).collect();
    receive_sealed(&rtu, [TRAINS].into_iter().chain(bodies.iter().map(Vec::as_slice))) > 0
}

/// Whether the small table loads and applies a message, with this sheet for its points, and these parameters.
pub fn load_small(points: &str, params: &[u8]) -> bool {
    let sheets =
        SHEETS.map(|(name, text)| sheet(name, if name == "Points" { points } else { text }.as_bytes()));
    load(sheets, Some(params))
}

/// The names of the small table's fields, as constants.
struct Constants;

impl Globals for Constants {
    fn constant(&self, name: &str) -> Option<Result<Constant, FormulaError>> {
        Some(Ok(match name {
            "name" | "bits" => Constant::Text("G1 火".into()),
            "speed" | "Limit" | "n" => Constant::Number(2.0),
            "level" => Constant::Number(-1e300),
            _ => return None,
        }))
    }

    fn list(&self, _: &str) -> Option<Result<Arc<List>, FormulaError>> {
        None
    }

    fn names(&self) -> Vec<String> {
        vec!["speed".into()]
    }

    fn searched(&self, _: &Arc<ListColumn>, _: Kind) {}
}

/// A formula by itself, which is far faster than in a table.
pub fn formula(input: &[u8]) {
    if let Ok(formula) = Scope::new(&Constants).compile(&String::from_utf8_lossy(input)) {
        let mut records = Records::default();
        let value = Machine::default().run_alone(&formula, &mut records, Inputs::NONE);
        assert!(formula.kind != Kind::Text || value.is_nan() || records.texts.text(value).is_some());
    }
}

/// A formula over records and lists. The first byte picks the cell that it stands in.
pub fn cells(mut input: &[u8]) {
    let rows = [
        "AI,1,3,,m.trains,,,\"#\"",
        "DI,1,3,,m.trains,,,\"#\"",
        "TX,1,3,,m.trains,,,\"#\"",
        "AI,1,3,,m.trains,,\"#\",speed",
        "DI,1,3,,m.trains,\"#\",,1",
        "AI,1,3,\"{#}\",m.trains,,,speed",
    ];
    let row = pick(&rows, &mut input).replace('#', &String::from_utf8_lossy(input).replace('"', "\"\""));
    load_small(&format!("Type,Point,Count,Name,Source,When,Index,Value\n{row}"), PARAMS.as_bytes());
}

/// As a site file, or if it starts as they do, as the small table's parameters.
pub fn ini(input: &[u8]) {
    if input.starts_with(b"[Site]") {
        load_small(SHEETS[5].1, input);
        return;
    }
    let files = [("site.ini".into(), input.to_vec()), ("points.csv".into(), b"Type,Point\nDI,1".to_vec())];
    let compiled = plan::compile(&Source::new("site.ini"), &mut Files::from_memory(files));
    let said = compiled.faults.to_string();
    assert!(compiled.plan.is_some() || !said.is_empty());
}

/// One file of any form, or with cuts a folder of sheets, each with its name as its first line.
pub fn table(input: &[u8]) {
    let Some(sheets) = input.strip_prefix(CUT) else {
        load([("table".into(), input.to_vec())], None);
        return;
    };
    let sheets = pieces(sheets).filter_map(|piece| {
        let (name, rows) = piece.split_at(piece.iter().position(|&byte| byte == b'\n')?);
        Some(sheet(&String::from_utf8_lossy(name), &rows[1..]))
    });
    load(sheets, None);
}

/// The first piece is the file, and a second its name.
pub fn timetable(mut input: &[u8]) {
    let inbox = shipped(|driver| driver.get::<InboxPlan>().is_some())[0].1.driver.get::<InboxPlan>().unwrap();
    let kind = pick(&inbox.kinds, &mut input);
    let needs_last_line_break = next_byte(&mut input) % 2 == 1;
    let mut pieces = pieces(input);
    let bytes = pieces.next().unwrap_or_default();
    let name = String::from_utf8_lossy(pieces.next().unwrap_or_default());
    let timestamp = kind.pattern.timestamp(&name).unwrap_or_default();
    match kind.layout.parse(bytes, needs_last_line_break) {
        Ok(rows) => {
            let file = ParsedFile { name: name.into(), timestamp, rows };
            let query = Query::new(&kind.layout);
            assert!(!query.json(&file).is_empty() && !query.csv(&file).is_empty());
        }
        Err(reason) => assert!(!reason.is_empty()),
    }
}
