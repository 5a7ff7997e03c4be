//! Tests that count what a process holds, each in a process of its own.

mod bursts;
mod costs;
mod limits;
mod process;
#[cfg(feature = "tls")]
mod soak;

/// Runs the calling test again in a child process with 1,024 descriptors, 1 GiB of data and
/// 30 minutes of CPU, where it calls `test`.
fn isolated(test: impl FnOnce()) {
    if std::env::var_os("ISOLATED").is_some() {
        return test();
    }
    let output = std::process::Command::new("sh")
        .args(["-c", "ulimit -n 1024 && ulimit -d 1048576 && ulimit -t 1800 && exec \"$@\"", "sh"])
        .arg(std::env::current_exe().unwrap())
        .args([std::thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env("ISOLATED", "1")
        .output()
        .unwrap();
    let (out, errors) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && out.contains(" 1 passed"), "{errors}");
    print!("{errors}");
}

fn descriptors() -> usize {
    std::fs::read_dir("/proc/self/fd").unwrap().count()
}
