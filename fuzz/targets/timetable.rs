#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("timetable"), |input: &[u8]| atsrtu_fuzz::parsers::timetable(input));
