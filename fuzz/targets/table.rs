#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("table"), |input: &[u8]| atsrtu_fuzz::parsers::table(input));
