//! What must hold for all values, splits and bytes. The seed is fixed.

use std::sync::LazyLock;

use atsrtu::counters::Counter;
use atsrtu::formula::Inputs;
use atsrtu::frame::{Cutter, Opener, Piece, Sealer};
use atsrtu::layout::Workspace;
use atsrtu::plan::Plan;
use atsrtu::time::Tick;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::rig::{Rig, sample, table};
use crate::zhuzhou_wire::{TRAIN, Train, fragments, frame, positions};

static ZHUZHOU: LazyLock<Plan> = LazyLock::new(|| sample("zhuzhou"));

/// Every kind of field, filled from `command.value` and `command.n` as two free numbers.
static EVERYTHING: LazyLock<Plan> = LazyLock::new(|| {
    let fields = r#"Message;Field;Type;Size;Repeat;When;No data;Value
        m;seed;u32;;;;;command.value
        m;count;u8
        m;rows;group;;count;;;command.n
        m.rows;small;i8;;;;-128;IF(MOD(seed + n, 7) = 0, NA(), MOD(seed, 255) - 127)
        m.rows;wide;i48 le;;;;;(seed - 2^31) * n
        m.rows;swapped;u32 cdab;;;;;seed
        m.rows;digits;u24 bcd;;;;;MOD(seed, 10^6)
        m.rows;single;f32;;;;;MOD(seed, 4096) / 8
        m.rows;double;f64 le;;;;;seed / 7
        m.rows;word;u16
        m.rows;low;bits 0-2 signed;;;;;MOD(seed, 8) - 4
        m.rows;high;bits 9-15;;;;;MOD(seed + n, 128)
        m.rows;time;datetime(year:2 month weekday day hour minute second ms:2);;;;;seed + 0.5
        m.rows;;padding;3
        m.rows;letters;u8
        m.rows;name;text;letters;;;;MID("站台", 1, 1) & seed
        m.rows;code;text utf-16le right;24;;;;TEXT(seed)
        m.rows;option;group;;;MOD(seed + n, 2) = 0
        m.rows.option;level;u8;;;;;rows.n
        m.rows;length;u8
        m.rows;flags;bitmap msb;length;MOD(seed, 9)
        m.rows.flags;state;u3;;;;;MOD(seed + nth, 8)
        m;tail;bytes;to end;;;;HEX(TEXT(seed))"#;
    let frame = "Layer,Field,Role,Type,Size,Value,From,To,Adjust
        1,head,constant,u16,,0xA55A
        1,number,frame sequence,u8,,1
        1,total,total length,u16,,,,,7
        1,at,fragment offset,u16
        1,size,length,u16,,,part,part
        1,part,payload,,300,100
        2,kind,code,u8
        2,body,payload
        2,crc,checksum,u32 le,,CRC-32,kind,body";
    table(&[
        ("Settings", "Setting,Value\nByte order,big\nEncoding,gb18030"),
        ("Frame", frame),
        ("Messages", "Message,Code,Direction,Send\nm,5,both,command"),
        ("Fields", fields),
        ("Points", "Type,Point,Count,Source\nTX,1,20,m.rows.name"),
    ])
});

fn trains() -> impl Strategy<Value = Vec<Train>> {
    let train = (0..4_u8, 0..400_u16, prop_oneof![any::<u16>(), Just(0xEFEF), Just(0xFDFD)], 0..2_u8);
    vec(
        train.prop_map(|(direction, section, offset, blocked)| Train {
            direction,
            section,
            offset,
            blocked,
            ..TRAIN
        }),
        0..210,
    )
}

fn outcome(rig: &Rig) -> (Vec<(u64, bool)>, [u64; 3]) {
    let points = rig.live.points.read(rig.rtu);
    let samples = (0..points.table().unwrap().len())
        .map(|slot| (points.value(slot).to_bits(), points.quality(slot).is_valid()));
    (
        samples.collect(),
        [Counter::FramesIn, Counter::MessagesIn, Counter::Unmapped].map(|counter| rig.count(counter)),
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: proptest::test_runner::RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn encoding_then_decoding_gives_the_same_values(seed in 0..u32::MAX, rows in 0..20_u8) {
        let interface = EVERYTHING.rtus[0].driver.interface().unwrap();
        let message = &interface.messages[0];
        let framing = &interface.framing;
        let mut sent = Workspace::default();
        let mut received = Workspace::default();
        let mut body = Vec::new();
        message.layout.fill(Inputs { variables: &[seed.into(), rows.into()], ..Inputs::NONE }, &mut sent).unwrap();
        message.layout.encode(&mut sent, &mut body).unwrap();
        let mut cutter = Cutter::default();
        let mut opener = Opener::default();
        let mut whole = 0;
        Sealer::default().seal(framing, &message.code, &body, Default::default(), |frame| cutter.push(frame)).unwrap();
        while let Some(Piece::Frame(frame)) = cutter.next(&framing.layers[0], Tick(0)) {
            if let Some(opened) = opener.open(framing, frame, Tick(0)).unwrap() {
                prop_assert_eq!((opened.code, message.layout.decode(opened.body, &mut received).unwrap()), (message.code, 0));
                whole += 1;
            }
        }
        prop_assert_eq!(whole, 1);
        for item in message.layout.items().filter(|item| !["letters", "length"].contains(&item.name.as_str())) {
            let Some(column) = item.column() else { continue };
            let [sent, received] = [&sent, &received].map(|Workspace { records, .. }| {
                let is_text = ["name", "code", "tail"].contains(&item.name.as_str());
                let shown = |&value: &f64| if is_text { records.texts.text(value).unwrap().to_owned() } else { (value + 0.0).to_string() };
                records.column(column).iter().map(shown).collect::<Vec<_>>()
            });
            prop_assert_eq!(sent, received, "{}", item.name);
        }
    }

    #[test]
    fn any_split_of_a_stream_gives_the_same_messages(messages in vec((trains(), vec(any::<u8>(), 0..6)), 1..4), cuts in vec(1..900_usize, 1..20)) {
        let frames = messages.iter().zip(0..).map(|((trains, noise), number)| [noise.clone(), fragments(number, &positions(trains)).concat()].concat());
        let stream: Vec<u8> = frames.flatten().collect();
        let mut whole = Rig::new(&ZHUZHOU, 2);
        let mut split = Rig::new(&ZHUZHOU, 2);
        let mut rest = &stream[..];
        whole.feed(&stream);
        for cut in cuts.iter().cycle() {
            let Some(piece) = rest.split_off(..rest.len().min(*cut)).filter(|piece| !piece.is_empty()) else { break };
            split.feed(piece);
        }
        prop_assert_eq!(whole.count(Counter::MessagesIn), messages.len() as u64);
        // Noise at the end of a read puts the pulses in doubt, for their 10 s.
        whole.run_until(10_000).unwrap();
        split.run_until(10_000).unwrap();
        prop_assert!(outcome(&whole) == outcome(&split));
    }

    #[test]
    fn arbitrary_bytes_never_panic_or_block_the_next_good_frame(
        noise in vec(prop_oneof![any::<u8>(), Just(0xEF), 0..3_u8], 0..300),
        bodies in vec((1..10_u8, vec(prop_oneof![any::<u8>(), 0..4_u8], 0..90)), 0..30),
    ) {
        let mut rig = Rig::new(&ZHUZHOU, 2);
        let interface = EVERYTHING.rtus[0].driver.interface().unwrap();
        for (kind, body) in &bodies {
            rig.feed(&frame(&[&[*kind, 0], &body[..]].concat()));
            _ = interface.messages[0].layout.decode(body, &mut Workspace::default());
        }
        rig.feed(&[noise, frame(&positions(&[Train { offset: 70, ..TRAIN }]))].concat());
        rig.run_until(500).unwrap();
        prop_assert_eq!(rig.shows("AI 1"), "20007 good");
    }
}
