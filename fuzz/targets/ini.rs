#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("ini"), |input: &[u8]| atsrtu_fuzz::parsers::ini(input));
