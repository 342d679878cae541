#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("blocks"), |input: &[u8]| atsrtu_fuzz::parsers::blocks(input));
