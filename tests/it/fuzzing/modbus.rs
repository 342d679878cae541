//! The targets for Modbus as people see it, and for the master of a serial bus.

use atsrtu::inspect::{
    Capture, DryRun, ModbusDryRun, ModbusEnd, ModbusFrame, ModbusMonitor, ModbusSink, Passage, hex,
    is_capture, read_modbus_packets, read_modbus_text,
};
use atsrtu::link::{Direction, MonitoredFrame};
use atsrtu::polling::{Asked, Before, BusMaster, Framing, Heard, PollPlan};
use atsrtu::time::Now;

use super::parsers::{pick, pieces, shipped};

const FRAMINGS: [Framing; 3] = [Framing::Tcp, Framing::Rtu, Framing::Ascii];

/// Works out each frame's points, as `atsrtu decode` does, and counts them.
struct Reader<'a> {
    polled: ModbusDryRun,
    dry_run: DryRun<'a>,
    points: usize,
}

impl ModbusSink for Reader<'_> {
    fn frame(&mut self, _: Passage, bytes: &[u8], mut frame: ModbusFrame) {
        assert_within(&frame, bytes);
        self.points += self.polled.apply(&mut frame, &mut self.dry_run, 0).points.len();
    }

    fn warn(&mut self, warning: String) {
        assert!(!warning.is_empty());
    }
}

fn assert_within(frame: &ModbusFrame, bytes: &[u8]) {
    for field in &frame.fields {
        assert!(field.start <= field.end && field.end <= Some(bytes.len()), "{field:?} in {bytes:02X?}");
    }
}

/// The first bytes pick the RTU, the framing, leniency, and whether each piece gets a good frame around it.
/// Gives how many points were set.
pub fn decode(mut input: &[u8]) -> usize {
    let (_, rtu) = *pick(&shipped(|driver| driver.get::<PollPlan>().is_some()), &mut input);
    let framing = *pick(&FRAMINGS, &mut input);
    let end = ModbusEnd { framing, is_master: true, is_lenient: *pick(&[false, true], &mut input) };
    let seals = *pick(&[false, true], &mut input);
    let polled = ModbusDryRun::new(rtu.driver.get().unwrap());
    let mut reader = Reader { polled, dry_run: DryRun::new(rtu.id, &rtu.points), points: 0 };
    if is_capture(input) {
        let packets = Capture::read(input).packets.into_iter().map(|packet| {
            let directions = [None, Some(Direction::In), Some(Direction::Out)];
            (packet, directions[usize::from(packet.from.port() % 3)])
        });
        read_modbus_packets(end, packets, &mut reader);
        return reader.points;
    }
    _ = read_modbus_text(end, &String::from_utf8_lossy(input), None, &mut reader);
    let frames: Vec<Vec<u8>> = pieces(input).map(|piece| framed(seals, framing, piece)).collect();
    let text: Vec<String> = frames.iter().map(|frame| hex(frame)).collect();
    _ = read_modbus_text(end, &text.join("\n"), None, &mut reader);
    for end in [end, ModbusEnd { framing: Framing::Tcp, is_master: false, ..end }] {
        let mut monitor = ModbusMonitor::new(end);
        for (bytes, id) in frames.iter().cloned().zip(0..) {
            let direction = if (id % 2 == 0) == end.is_master { Direction::Out } else { Direction::In };
            let refused = (id % 7 == 5).then(String::new);
            let frame = MonitoredFrame { id, at: Now::default(), direction, bytes, refused, peer: None };
            assert_within(&monitor.dissect(&frame, 100), &frame.bytes);
        }
    }
    reader.points
}

/// A fuzzer would rarely get past a checksum by itself.
fn framed(seals: bool, framing: Framing, piece: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    if seals {
        framing.seal(piece, &mut frame)
    } else {
        frame.extend(piece)
    }
    frame
}

pub fn modbus(input: &[u8]) {
    decode(input);
}

/// The first byte of each piece says whether it is a request, bytes that come, or the end of a wait. Gives
/// how many replies were sure.
pub fn drive_bus(mut input: &[u8]) -> usize {
    let framing = *pick(&FRAMINGS[1..], &mut input);
    let mut master = BusMaster::new(framing, *pick(&[None, Some(false), Some(true)], &mut input));
    // A simulated unit hears the same bytes.
    let mut heard = input.to_vec();
    while atsrtu::polling::take_request(framing, &mut heard).is_some() {}
    let mut asked = None;
    let mut sure = 0;
    for piece in pieces(input) {
        let Some((&step, rest)) = piece.split_first() else { continue };
        let option = step / 8;
        match (step % 8, rest) {
            (0 | 1, [unit, pdu @ ..]) => {
                asked = Asked::of(pdu);
                if let Some(Before::Probe(probe)) =
                    asked.filter(|_| option > 0).map(|asked| master.before(*unit, asked, option.into()))
                {
                    master.send(*unit, &probe.read_pdu(), step % 8 == 1, true);
                }
                master.send(*unit, pdu, step % 8 == 1, false);
            }
            (2..=4, _) => {
                for bytes in framed(step % 8 != 2, framing, rest).chunks(usize::from(option) + 1) {
                    sure += hear(&mut master, bytes, asked);
                }
            }
            (5, _) => _ = master.stayed_quiet(),
            (6, _) => master.begin_connection(),
            _ => master.stop_waiting(),
        }
    }
    sure
}

/// Every byte is given out once or still waits, and a reply has the function and the size that were asked for.
fn hear(master: &mut BusMaster, bytes: &[u8], asked: Option<Asked>) -> usize {
    let mut left = master.pending().len() + bytes.len();
    let mut sure = 0;
    master.input().extend(bytes);
    while let Some((heard, stretch)) = master.next() {
        assert!(!stretch.is_empty());
        left -= stretch.len();
        if let Heard::Reply { pdu, is_sure } = heard {
            let asked = asked.unwrap();
            let shapes = [(asked.function, asked.reply_size()), (asked.function | 0x80, 2)];
            assert!(shapes.contains(&(pdu[0], pdu.len())), "{pdu:02X?} for {asked:?}");
            sure += usize::from(is_sure);
        }
    }
    assert_eq!(left, master.pending().len());
    sure
}

pub fn bus(input: &[u8]) {
    drive_bus(input);
}
