#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("workbook"), |input: &[u8]| atsrtu_fuzz::files::workbook(input));
