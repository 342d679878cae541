#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("capture"), |input: &[u8]| atsrtu_fuzz::files::capture(input));
