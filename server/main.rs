#[global_allocator]
static ALLOCATOR: tessera::Allocator = tessera::Allocator;

fn main() -> std::process::ExitCode {
    tessera::main()
}
