//! Builds the dashboard in `web/`, and lists its files for `server/lib.rs` to embed.
//!
//! The work is done on a copy under `OUT_DIR`, so that a build changes nothing in the checkout.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs, io};

const SKIP: &str = "TESSERA_NO_DASHBOARD";
const LOCK: &str = "package-lock.json";
const OLDEST_NODE: [u32; 2] = [20, 19];

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    println!("cargo::rerun-if-env-changed={SKIP}");
    match embed() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("The dashboard could not be built: {error}\nTo build the server without it, set {SKIP}=1.");
            ExitCode::FAILURE
        }
    }
}

fn embed() -> Result<()> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut files = Vec::new();
    if env::var_os(SKIP).is_none_or(|skip| skip.is_empty()) {
        let built = out.join("dashboard");
        build(&out.join("web"), &built)?;
        files.push(("index.html".to_owned(), built.join("index.html")));
        for entry in fs::read_dir(built.join("assets"))? {
            let entry = entry?;
            files.push((format!("assets/{}", entry.file_name().display()), entry.path()));
        }
        files.sort();
    }
    let entries: String = files.iter().map(|(name, path)| format!("({name:?}, include_bytes!({path:?})),")).collect();
    Ok(fs::write(out.join("dashboard.rs"), format!("&[{entries}]"))?)
}

fn build(copy: &Path, built: &Path) -> Result<()> {
    check_node()?;
    if copy.join("src").exists() {
        fs::remove_dir_all(copy.join("src"))?;
    }
    fs::create_dir_all(copy)?;
    for entry in fs::read_dir("web")? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        // The other folders are of tests, or are made by npm.
        if path.is_file() || name == "src" {
            println!("cargo::rerun-if-changed={}", path.display());
            copy_all(&path, &copy.join(name))?;
        }
    }
    let (lock, installed) = (fs::read(copy.join(LOCK))?, copy.join("node_modules/.installed"));
    if !fs::read(&installed).is_ok_and(|installed| installed == lock) {
        run(Command::new("npm").args(["ci", "--include=dev", "--no-audit", "--no-fund"]).current_dir(copy))?;
        fs::write(installed, lock)?;
    }
    run(Command::new("npm").args(["run", "build", "--", "--emptyOutDir", "--outDir"]).arg(built).current_dir(copy))
}

fn check_node() -> Result<()> {
    let needed = format!("it needs Node.js {}.{} or later, with npm", OLDEST_NODE[0], OLDEST_NODE[1]);
    let reply =
        Command::new("node").arg("--version").output().map_err(|_| format!("{needed}, and `node` is not on PATH."))?;
    let version = String::from_utf8_lossy(&reply.stdout).trim().to_owned();
    let numbers: Vec<u32> = version.trim_start_matches('v').split('.').map_while(|part| part.parse().ok()).collect();
    if numbers[..] < OLDEST_NODE[..] { Err(format!("{needed}, and `node` is {version}.").into()) } else { Ok(()) }
}

fn run(command: &mut Command) -> Result<()> {
    let program = command.get_program().display().to_string();
    // Cargo reads this script's standard output as instructions.
    let status =
        command.stdout(io::stderr()).status().map_err(|error| format!("`{program}` did not start: {error}."))?;
    if status.success() { Ok(()) } else { Err(format!("`{program}` failed, and says why above.").into()) }
}

fn copy_all(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir_all(to)?;
    fs::read_dir(from)?
        .try_for_each(|entry| entry.and_then(|entry| copy_all(&entry.path(), &to.join(entry.file_name()))))
}
