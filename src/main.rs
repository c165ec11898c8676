//! The `stochpack` command.

fn main() -> std::process::ExitCode {
    stochpack::cli::main()
}
