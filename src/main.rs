//! The `atsrtu` program. Its commands are in the library.

fn main() -> std::process::ExitCode {
    atsrtu::cli::main()
}
