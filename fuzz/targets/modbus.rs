#![no_main]

libfuzzer_sys::fuzz_target!(init: atsrtu_fuzz::prepare("modbus"), |input: &[u8]| atsrtu_fuzz::modbus::modbus(input));
