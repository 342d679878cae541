#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("frames"), |input: &[u8]| atsrtu_fuzz::parsers::frames(input));
