#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("cells"), |input: &[u8]| atsrtu_fuzz::parsers::cells(input));
