//! Tests of how `Source` and `Format` cells are read.

use super::*;

#[test]
fn every_spelling_of_a_source_gives_its_wire_address() {
    for (typed, source) in [
        ("coil:0", "coil:0"),
        ("DI : 65535", "di:65535"),
        ("Hr:0x1f", "hr:31"),
        ("ir:1FH. 15", "ir:31.15"),
        ("00001", "coil:0"),
        ("10010", "di:9"),
        ("39999", "ir:9998"),
        ("40001", "hr:0"),
        ("40007.3", "hr:6.3"),
        ("300101", "ir:100"),
        ("465536", "hr:65535"),
    ] {
        assert_eq!(ModbusAddress::parse(typed).unwrap().to_string(), source);
    }
}

#[test]
fn a_faulty_source_says_how_to_write_it() {
    for (typed, help) in [
        ("1", "write hr:1, ir:1, coil:1 or di:1"),
        ("17", "the zeros of 00017, write coil:16"),
        ("0x0010", "write hr:0x0010"),
        ("20001", "which Modbus area"),
        ("40000", "from 40001"),
        ("465537", "to 465536"),
        ("hr:65536", "0 to 65535"),
        ("hr:1 0", "0 to 65535"),
        ("hr:6.16", "to 15"),
        ("coil:6.1", "leave out `.1`"),
        ("coils:6", "did you mean coil?"),
        ("水泵", "write coil:N"),
        ("", "write coil:N"),
    ] {
        let error = ModbusAddress::parse(typed).unwrap_err();
        assert!(error.contains(help), "{typed}: {error}");
    }
}

#[test]
fn a_faulty_format_names_the_choices() {
    assert_eq!(RegisterFormat::parse("F32  CDAB").unwrap().to_string(), "f32 cdab");
    assert_eq!(RegisterFormat::parse("u16 ab"), Ok(RegisterFormat::default()));
    assert_eq!(RegisterFormat::parse("f23").unwrap_err(), "there is no format `f23`; did you mean f32?");
    assert_eq!(
        RegisterFormat::parse("i16 cdab").unwrap_err(),
        "i16 has no byte order `cdab`; the choices are: ab, ba"
    );
}
