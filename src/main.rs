//! The `stochpack` command.

fn main() -> std::process::ExitCode {
    // A decoder that panics on a damaged file is reported as bad input, so its panic is not printed.
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !stochpack_io::Reader::is_decoding() {
            usual(panic);
        }
    }));
    stochpack::cli::main()
}
