//! What the fuzz targets share. The parsers and seeds are those that `cargo test` replays.

#[path = "../tests/it/fuzzing/files.rs"]
pub mod files;
#[path = "../tests/it/fuzzing/modbus.rs"]
pub mod modbus;
#[path = "../tests/it/fuzzing/parsers.rs"]
pub mod parsers;
#[path = "../tests/it/fuzzing/seeds.rs"]
mod seeds;

/// Writes the target's seeds into the folder `FUZZ_CORPUS`, if that is set.
pub fn prepare(target: &str) {
    // libFuzzer's hook would abort on the panics of calamine that the loader catches. Any other
    // panic still reaches libFuzzer.
    drop(std::panic::take_hook());
    let Some(folder) = std::env::var_os("FUZZ_CORPUS").map(std::path::PathBuf::from) else { return };
    for (number, seed) in seeds::of(target).iter().enumerate() {
        std::fs::write(folder.join(format!("seed-{number}")), seed).unwrap();
    }
}
