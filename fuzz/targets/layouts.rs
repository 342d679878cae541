#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("layouts"), |input: &[u8]| atsrtu_fuzz::parsers::layouts(input));
