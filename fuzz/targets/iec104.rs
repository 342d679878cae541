#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("iec104"), |input: &[u8]| atsrtu_fuzz::parsers::iec104(input));
