fn main() -> std::process::ExitCode {
    atsrtu::cli::main()
}
