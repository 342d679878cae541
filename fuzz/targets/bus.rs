#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("bus"), |input: &[u8]| atsrtu_fuzz::modbus::bus(input));
