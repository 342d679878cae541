//! Tests of the codec against literal bytes.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn parse(pdu: &[u8]) -> Result<Request<'_>, Exception> {
    Request::parse(pdu[0], &pdu[1..], STANDARD_READ)
}

/// The PDU of a reply, once its header has been checked.
fn reply_pdu(function: u8, write: impl FnOnce(&mut Reply<'_>)) -> Vec<u8> {
    let mut buffer = vec![0xEE];
    write(&mut Reply::new(&mut buffer, Header { transaction: 0x1501, unit: 0xFF, function }));
    let [high, low] = u16::try_from(buffer.len() - 7).unwrap().to_be_bytes();
    assert_eq!(buffer[..8], [0xEE, 0x15, 0x01, 0, 0, high, low, 0xFF]);
    buffer.split_off(8)
}

#[test]
fn the_standards_reads_parse() {
    assert_eq!(parse(&[1, 0, 0x13, 0, 0x13]), Ok(Request::ReadCoils(Span { first: 19, count: 19 })));
    assert_eq!(
        parse(&[2, 0, 0xC4, 0, 0x16]),
        Ok(Request::ReadDiscreteInputs(Span { first: 196, count: 22 }))
    );
    assert_eq!(parse(&[3, 0, 0x6B, 0, 3]), Ok(Request::ReadHoldingRegisters(Span { first: 107, count: 3 })));
    assert_eq!(parse(&[4, 0, 8, 0, 1]), Ok(Request::ReadInputRegisters(Span { first: 8, count: 1 })));
}

#[test]
fn the_standards_writes_parse() {
    assert_eq!(parse(&[5, 0, 0xAC, 0xFF, 0]), Ok(Request::WriteCoil { address: 172, value: true }));
    assert_eq!(parse(&[6, 0, 1, 0, 3]), Ok(Request::WriteRegister { address: 1, value: 3 }));
    let Ok(Request::WriteCoils(_, bits)) = parse(&[15, 0, 0x13, 0, 0x0A, 2, 0xCD, 0x01]) else { panic!() };
    assert_eq!(bits.iter().map(u8::from).collect::<Vec<_>>(), [1, 0, 1, 1, 0, 0, 1, 1, 1, 0]);
    let Ok(Request::WriteRegisters(_, words)) = parse(&[16, 0, 1, 0, 2, 4, 0, 0x0A, 1, 2]) else { panic!() };
    assert_eq!(words.iter().collect::<Vec<_>>(), [0x000A, 0x0102]);
    assert_eq!(words.pairs().collect::<Vec<_>>(), [0x000A_0102]);
}

#[test]
fn the_reply_to_a_write_repeats_its_first_five_bytes() {
    for pdu in [
        &[5, 0, 0xAC, 0xFF, 0][..],
        &[5, 0, 0xAC, 0, 0],
        &[6, 0, 1, 0, 3],
        &[15, 0, 0x13, 0, 0x0A, 2, 0xCD, 0x01],
        &[16, 0, 1, 0, 2, 4, 0, 0x0A, 1, 2],
    ] {
        assert_eq!(reply_pdu(pdu[0], |reply| reply.written(&parse(pdu).unwrap())), pdu[..5]);
    }
}

#[test]
fn the_standards_read_replies_are_written() {
    let coils = b"1011001111010110101";
    let pdu =
        reply_pdu(1, |reply| reply.bits(Span { first: 19, count: 19 }, |at| coils[at as usize - 19] == b'1'));
    assert_eq!(pdu, [1, 3, 0xCD, 0x6B, 0x05]);
    let words = [555, 0, 100];
    let pdu =
        reply_pdu(3, |reply| reply.registers(Span { first: 107, count: 3 }, |at| words[at as usize - 107]));
    assert_eq!(pdu, [3, 6, 0x02, 0x2B, 0, 0, 0, 0x64]);
}

#[test]
fn an_exception_replaces_a_reply_that_was_begun() {
    let pdu = reply_pdu(1, |reply| {
        reply.bits(Span { first: 0x04A1, count: 100 }, |_| true);
        reply.exception(Exception::IllegalAddress);
    });
    assert_eq!(pdu, [0x81, 0x02]);
}

#[test]
fn faults_come_in_the_order_function_value_address() {
    for (pdu, code) in [
        (&[0x2B][..], 1),
        (&[0x83, 0xFF, 0xFF, 0, 0], 1),
        (&[3], 3),
        (&[3, 0, 0, 0, 1, 0], 3),
        (&[3, 0, 0, 0, 0], 3),
        (&[4, 0xFF, 0xFF, 0, 126], 3),
        (&[4, 0xFF, 0xFF, 0, 2], 2),
        (&[1, 0, 0, 0x07, 0xD1], 3),
        (&[5, 0, 0, 0, 1], 3),
        (&[15, 0, 0, 0, 9, 1, 0xFF], 3),
        (&[15, 0, 0, 0, 9, 2, 0xFF], 3),
        (&[15, 0, 0, 0, 0, 0], 3),
        (&[15, 0xFF, 0xFF, 0, 2, 1, 3], 2),
        (&[16, 0xFF, 0xFF, 0, 2, 2, 0, 0], 3),
        (&[16, 0, 0, 0, 1, 2, 0, 0, 0], 3),
    ] {
        assert_eq!(parse(pdu).map_err(|exception| exception as u8), Err(code), "{pdu:02X?}");
    }
}

#[test]
fn the_largest_quantities_are_taken_and_one_more_is_not() {
    let write = |function: u8, count: u16, size: u8| {
        let [high, low] = count.to_be_bytes();
        parse(&[&[function, 0, 0, high, low, size][..], &vec![0; size.into()]].concat()).err()
    };
    assert_eq!([write(15, 1968, 246), write(16, 123, 246)], [None; 2]);
    assert_eq!([write(15, 1969, 247), write(16, 124, 248)], [Some(Exception::IllegalValue); 2]);
    for pdu in [[1, 0, 0, 0x07, 0xD0], [3, 0, 0, 0, 125], [3, 0xFF, 0xFF, 0, 1]] {
        assert!(parse(&pdu).is_ok(), "{pdu:02X?}");
    }
}

#[test]
fn a_long_read_has_a_byte_count_of_zero() {
    for (count, byte_count) in [(125, 250), (126, 0), (MAX_LONG_READ, 0)] {
        let span = Span { first: 0, count };
        let [high, low] = count.to_be_bytes();
        assert_eq!(Request::parse(4, &[0, 0, high, low], u16::MAX), Ok(Request::ReadInputRegisters(span)));
        let pdu = reply_pdu(4, |reply| reply.registers(span, |address| address));
        assert_eq!(pdu[..6], [4, byte_count, 0, 0, 0, 1]);
        assert_eq!(pdu.len(), 2 + 2 * usize::from(count));
    }
    assert_eq!(Request::parse(4, &[0, 0, 0x7F, 0xFF], u16::MAX), Err(Exception::IllegalValue));
}

#[test]
fn an_adu_is_given_only_once_it_is_whole() {
    let stream = [0x15, 0x01, 0, 0, 0, 6, 0xFF, 3, 0, 4, 0, 1, 0x15, 0x02];
    for end in 0..12 {
        assert_eq!(split(&stream[..end], MAX_REQUEST_LENGTH), Ok(None));
    }
    let adu = split(&stream, MAX_REQUEST_LENGTH).unwrap().unwrap();
    assert_eq!(adu.header, Header { transaction: 0x1501, unit: 0xFF, function: 3 });
    assert_eq!((adu.data, adu.size()), (&[0, 4, 0, 1][..], 12));
}

#[test]
fn an_impossible_length_is_refused_without_waiting_for_its_bytes() {
    assert_eq!(split(&[0, 1, 0, 0, 0, 1], MAX_REQUEST_LENGTH), Err(BadLength(1)));
    assert_eq!(split(&[0, 1, 0, 0, 1, 7], MAX_REQUEST_LENGTH), Err(BadLength(263)));
}

#[test]
fn the_standards_read_and_write_parses() {
    let request = ReadWrite::parse(&[0, 3, 0, 6, 0, 0x0E, 0, 3, 6, 0, 0xFF, 0, 0xFF, 0, 0xFF]).unwrap();
    assert_eq!((request.read, request.write), (Span { first: 3, count: 6 }, Span { first: 14, count: 3 }));
    assert_eq!(request.registers.iter().collect::<Vec<_>>(), [0xFF; 3]);
}

#[test]
fn a_read_and_write_has_its_quantities_checked_before_its_addresses() {
    let fault = |words: [u16; 4], size: u8| {
        let data = [words.map(u16::to_be_bytes).as_flattened(), &[size], &vec![0; size.into()]].concat();
        ReadWrite::parse(&data).err().map(|exception| exception as u8)
    };
    assert_eq!(fault([0, 125, 0, 121], 242), None);
    assert_eq!([fault([0, 126, 0, 1], 2), fault([0, 1, 0, 122], 244), fault([0, 1, 0, 2], 2)], [Some(3); 3]);
    assert_eq!([fault([0xFFFF, 2, 0, 0], 0), fault([0, 0, 0xFFFF, 2], 4)], [Some(3); 2]);
    assert_eq!([fault([0xFFFF, 2, 0, 1], 2), fault([0, 1, 0xFFFF, 2], 4)], [Some(2); 2]);
}

#[test]
fn functions_23_and_43_are_unknown_to_a_server_that_does_not_ask_for_them() {
    assert_eq!(parse(&[23, 0, 0, 0, 1, 0, 0, 0, 1, 2, 0, 0]), Err(Exception::IllegalFunction));
    assert_eq!(parse(&[43, 14, 1, 0]), Err(Exception::IllegalFunction));
}

fn identification(data: &[u8], objects: &[(u8, &str)]) -> Vec<u8> {
    reply_pdu(43, |reply| {
        if let Err(exception) = Identify::parse(data).and_then(|request| request.answer(objects, reply)) {
            reply.exception(exception);
        }
    })
}

#[test]
fn identification_is_a_stream_from_a_known_object_or_else_from_the_first() {
    let objects = [(0, "V"), (1, "P"), (2, "R"), (4, "N")];
    for (request, reply) in [
        (&[14, 1, 0][..], &b"\x2B\x0E\x01\x82\0\0\x03\0\x01V\x01\x01P\x02\x01R"[..]),
        (&[14, 1, 4], b"\x2B\x0E\x01\x82\0\0\x03\0\x01V\x01\x01P\x02\x01R"),
        (&[14, 2, 2], b"\x2B\x0E\x02\x82\0\0\x02\x02\x01R\x04\x01N"),
        (&[14, 3, 0x80], b"\x2B\x0E\x03\x82\0\0\x04\0\x01V\x01\x01P\x02\x01R\x04\x01N"),
        (&[14, 4, 1], b"\x2B\x0E\x04\x82\0\0\x01\x01\x01P"),
        (&[14, 4, 3], b"\xAB\x02"),
        (&[14, 0, 0], b"\xAB\x03"),
        (&[14, 5, 0], b"\xAB\x03"),
        (&[14, 1], b"\xAB\x03"),
        (&[13, 1, 0], b"\xAB\x01"),
    ] {
        assert_eq!(identification(request, &objects), reply, "{request:02X?}");
    }
}

#[test]
fn an_object_that_does_not_fit_follows_in_the_next_reply_cut_at_a_character() {
    let name = "泵".repeat(100);
    let objects = [(0, "V"), (6, name.as_str())];
    assert_eq!(identification(&[14, 2, 0], &objects), b"\x2B\x0E\x02\x82\xFF\x06\x01\0\x01V");
    let rest = [&[0x2B, 14, 2, 0x82, 0, 0, 1, 6, 243], &name.as_bytes()[..243]].concat();
    assert_eq!(identification(&[14, 2, 6], &objects), rest);
}

/// Mostly small numbers, so that lengths and counts often agree.
fn likely_bytes() -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![4 => Just(0), 4 => 1..7_u8, 1 => any::<u8>()], 0..14)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(502),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_bytes_split_within_their_bounds(stream in likely_bytes()) {
        if let Ok(Some(adu)) = split(&stream, MAX_REQUEST_LENGTH) {
            prop_assert_eq!(adu.data, &stream[8..adu.size()]);
        }
    }

    #[test]
    fn an_arbitrary_request_gets_a_well_formed_reply(
        function in 0..18_u8,
        data in likely_bytes(),
        max_read: u16,
    ) {
        let pdu = reply_pdu(function, |reply| match Request::parse(function, &data, max_read) {
            Ok(Request::ReadCoils(span) | Request::ReadDiscreteInputs(span)) => reply.bits(span, |_| true),
            Ok(Request::ReadHoldingRegisters(span) | Request::ReadInputRegisters(span)) => {
                reply.registers(span, |address| address);
            }
            Ok(Request::WriteCoils(span, bits)) if bits.iter().count() != usize::from(span.count) => panic!(),
            Ok(write) => reply.written(&write),
            Err(exception) => reply.exception(exception),
        });
        prop_assert_eq!(pdu[0] & 0x7F, function);
    }
}
