#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("formula"), |input: &[u8]| atsrtu_fuzz::parsers::formula(input));
