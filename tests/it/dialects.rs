//! Made-up protocols that run from their tables alone.

use std::io::{Read, Write};

use atsrtu::counters::Counter;
use serde_json::json;

use crate::harness::{Folder, TOKEN, bytes, connect, modbus, read_bytes, wait_until};
use crate::rig::{Rig, table};

const BIG: (&str, &str) = ("Settings", "Setting,Value\nByte order,big\nEncoding,gb18030");

/// No sequence number, no checksum, the code in the middle of the header, and a length that counts
/// the whole frame less two.
const LIFTS: [(&str, &str); 6] = [
    BIG,
    (
        "Frame",
        "Field,Role,Type,Value,From,To,Adjust
         start,constant,u8,0x7E
         shaft,other,u8,9
         kind,code,u16
         size,length,u16,,start,body,-2
         body,payload",
    ),
    ("Messages", "Message,Code,Direction,Send\ncars,0x0102,receive\ncall,0x0201,send,command"),
    (
        "Fields",
        "Message,Field,Type,Size,Repeat,No data,Value
         cars,car,group,,to end
         cars.car,id,u16
         cars.car,letters,u8
         cars.car,label,text,letters
         cars.car,load,i16,,,0x8000
         call,car,u16,,,,\"INDEX(lifts.id, command.n)\"
         call,floor,u8,,,,command.value
         call,letters,u8
         call,caller,text,letters,,,\"\"\"中心\"\"\"",
    ),
    ("lifts", "id,name\n700,East\n300,West"),
    (
        "Points",
        "Type,Point,Count,Name,Source,Index,Value,Scale,If absent,North
         AI,1,ROWS(lifts),\"Load {INDEX(lifts.name, n)}\",cars.car.load,lifts(id).row,,0.1,keep,f32
         AI,3,,Shaft,cars,,frame.shaft
         TX,1,2,Label,cars.car.label,lifts(id).row
         DO,1,2,Call,call",
    ),
];

#[test]
fn a_new_dialect_runs_as_a_tcp_server_and_sends_each_command_once() {
    let folder = Folder::with(&[]);
    LIFTS.iter().for_each(|(name, text)| folder.write(&format!("lifts/{name}.csv"), text));
    let north = format!("[http]\nlisten=127.0.0.1:0\ntoken={TOKEN}\n[modbus]\nlisten=127.0.0.1:0\n");
    folder.write("site.ini", north + "[rtu.4]\ndriver=tcp-server\nlisten=127.0.0.1:0\ntable=lifts");
    let site = folder.run("site.ini", &[]);
    assert_eq!(site.put(4, "DO/1", 3), 503, "nobody is connected");
    let mut peer = connect(site.listening(4));
    peer.write_all(&bytes("7E 05 01 02 00 13  01 2C 04 CE F7 CC DD FF 85  02 BC 01 45 80 00")).unwrap();
    site.comes_to_show(4, "AI/2", "-12.3 good");
    let shown = ["AI/1", "AI/3", "TX/1", "TX/2"].map(|point| site.shows(4, point));
    assert_eq!(shown, ["0 invalid", "5 good", "\"E\" good", "\"西梯\" good"]);
    assert_eq!(site.point(4, "AI/2")["name"], "Load West");

    assert_eq!([0, 256, 12].map(|floor| site.put(4, "DO/2", floor)), [400, 400, 200]);
    assert_eq!(read_bytes(&mut peer, 14), bytes("7E 09 02 01 00 0C  01 2C 0C 04 D6 D0 D0 C4"));
    assert_eq!(modbus(&mut connect(site.north("modbus")), 4, &bytes("05 EA 60 FF 00"))[0], 5);
    assert_eq!(read_bytes(&mut peer, 14)[6..9], bytes("02 BC 01"));
    site.request("PUT", "/api/role", &json!({ "role": "standby" }));
    assert_eq!(site.put(4, "DO/1", 3), 409);

    let mut newcomer = connect(site.listening(4));
    assert_eq!(peer.read(&mut [0]).unwrap(), 0, "the newcomer takes over, and nothing more was sent");
    wait_until("the newcomer is counted", || site.counter(4, "connects") == 2);
    assert_eq!((site.shows(4, "AI/2"), site.counter(4, "commands")), ("-12.3 stale".into(), 2));
    drop(site);
    assert_eq!(newcomer.read(&mut [0]).unwrap(), 0, "no command is repeated to it");
}

/// One length byte, then one message with these fields. Each AI is the field of that position.
fn fields(rows: &str, ais: &[&str]) -> Rig {
    let points: String =
        (1..).zip(ais).map(|(number, value)| format!("AI,{number},m,\"{value}\",f32\n")).collect();
    let plan = table(&[
        BIG,
        ("Frame", "Field,Role,Type,From,To\nsize,length,u8,body,body\nbody,payload"),
        ("Messages", "Message,Direction\nm,receive"),
        ("Fields", &format!("Message,Field,Type,Size,Repeat,When,No data\n{rows}")),
        ("Points", &format!("Type,Point,Source,Value,North\n{points}")),
    ]);
    Rig::new(&plan, 1)
}

#[test]
fn each_kind_of_field_reads_its_literal_bytes() {
    for (field_type, wire, expected) in [
        ("u24", "01 E2 40", "123456 good"),
        ("u24 le", "40 E2 01", "123456 good"),
        ("i24", "FF FF FE", "-2 good"),
        ("u32 cdab", "00 01 01 00", "16777217 good"),
        ("u32 badc", "00 01 01 00", "16777217 good"),
        ("i64", "FF FF FF 00 00 00 00 00", "-1099511627776 good"),
        ("u16 bcd", "12 34", "1234 good"),
        ("u16 bcd", "1A 34", "0 invalid"),
        ("f32", "C0 20 00 00", "-2.5 good"),
        ("f32", "7F C0 00 00", "0 invalid"),
        ("f64 le", "00 00 00 00 00 00 F8 3F", "1.5 good"),
        // 2024-05-17 08:30:15 at +08:00.
        ("datetime(bcd year month day hour minute second)", "24 05 17 08 30 15", "1715905815 good"),
        ("datetime(le bits second:6 minute:6 hour:5 day:5 month:4 year:6)", "8F 87 62 61", "1715905815 good"),
        ("datetime(unix_ms:8)", "00 00 01 8F 83 F4 E3 CC", "1715905815.5 good"),
        ("datetime(year:2 month day)", "07 E8 02 1E", "0 invalid"),
    ] {
        let mut rig = fields(&format!("m,x,{field_type}"), &["x"]);
        let wire = bytes(wire);
        rig.feed(&[&[wire.len() as u8], &wire[..]].concat());
        assert_eq!(rig.shows("AI 1"), expected, "{field_type}");
    }
}

#[test]
fn bits_bitmaps_padding_and_conditional_groups_read_their_literal_bytes() {
    let rows = "m,word,u16,,,,0xFFFF
                m,mode,bits 8-15
                m,trim,bits 0-3 signed
                m,,padding,2
                m,extra,group,,,mode = 1
                m.extra,level,u8
                m,pairs,bitmap msb,,3
                m.pairs,state,u2
                m,rest,bitmap,to end";
    let ais =
        ["mode", "trim", "extra.level", "INDEX(pairs.state, 1) * 10 + INDEX(pairs.state, 3)", "BIT(rest, 9)"];
    let mut rig = fields(rows, &ais);
    let shown = |rig: &Rig| [1, 2, 3, 4, 5].map(|number| rig.shows(&format!("AI {number}")));
    rig.feed(&bytes("08  01 0E AA AA 07 8C 00 02"));
    assert_eq!(shown(&rig), ["1 good", "-2 good", "7 good", "23 good", "1 good"]);
    rig.feed(&bytes("05  02 01 AA AA 40"));
    assert_eq!(shown(&rig), ["2 good", "1 good", "7 invalid", "10 good", "1 invalid"]);
    rig.feed(&bytes("05  FF FF AA AA 40"));
    assert_eq!(rig.count(Counter::BadFrames), 1, "with no mode, nobody can tell where the next field is");
}

#[test]
fn counts_that_take_no_bytes_cannot_fill_the_memory() {
    let rows = "m,count,u32\nm,outer,group,,count\nm.outer,never,u8,,,count = 0";
    let mut rig = fields(rows, &["count"]);
    rig.feed(&bytes("04 FF FF FF FF"));
    assert_eq!((rig.count(Counter::BadFrames), rig.shows("AI 1")), (1, "0 unknown".into()));
}

#[test]
fn a_frame_of_fixed_size_can_have_its_code_inside_the_payload_and_an_xor() {
    let plan = table(&[
        BIG,
        (
            "Frame",
            "Field,Role,Type,Size,Value,From,To,Adjust
             start,constant,bytes,,\"\"\"$A\"\"\"
             body,payload,,3
             kind,code in payload,u8,,,,,2
             check,checksum,u8,,xor,body,body",
        ),
        ("Messages", "Message,Code,Direction,Send\nlevel,7,receive\nhello,9,send,connect"),
        (
            "Fields",
            "Message,Field,Type,Size,Value\nlevel,mm,u16\nlevel,kind,u8\nhello,version,u16,,0x0102\nhello,,padding,1",
        ),
        ("Points", "Type,Point,Source\nAI,1,level.mm"),
    ]);
    let mut rig = Rig::new(&plan, 1);
    rig.feed(&bytes("24 41 03 E8 07 EC  24 41 00 01 07 00"));
    assert_eq!((rig.shows("AI 1"), rig.count(Counter::BadFrames)), ("1000 stale".into(), 1));
    assert_eq!(rig.run_until(0).unwrap(), [(0, bytes("24 41 01 02 09 0A"))]);
}
