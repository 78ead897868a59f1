fn main() -> std::process::ExitCode {
    rackline::run()
}
