//! Tests that count a process's file descriptors or memory. Each test runs in its own process.

mod bursts;
mod costs;
mod descriptors;
mod downloads;
mod limits;
mod process;
#[cfg(feature = "tls")]
mod soak;

fn isolated(test: impl FnOnce()) {
    isolated_with(1024, test);
}

/// Runs the current test again in a child process, which calls `test`. The child is limited to
/// `descriptors` file descriptors, 1 GiB of data and 30 minutes of CPU time.
fn isolated_with(descriptors: usize, test: impl FnOnce()) {
    isolated_against(descriptors, || ((), 0), |_| test());
}

/// Like `isolated_with`, but with a server that runs in the parent process, so it uses none of the
/// child's file descriptors.
fn isolated_against<S>(
    descriptors: usize,
    serve: impl FnOnce() -> (S, u16),
    test: impl FnOnce(u16),
) {
    if let Ok(port) = std::env::var("ISOLATED") {
        return test(port.parse().unwrap());
    }
    let (_server, port) = serve();
    let limits = format!("ulimit -n {descriptors} && ulimit -d 1048576 && ulimit -t 1800");
    let output = std::process::Command::new("sh")
        .args(["-c", &format!("{limits} && exec \"$@\""), "sh"])
        .arg(std::env::current_exe().unwrap())
        .args([std::thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env("ISOLATED", port.to_string())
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
