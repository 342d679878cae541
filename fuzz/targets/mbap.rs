#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("mbap"), |input: &[u8]| atsrtu_fuzz::parsers::mbap(input));
