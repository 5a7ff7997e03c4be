//! Signs in to a report server, lists its reports and downloads them, with blocking calls only.
//! It keeps its cookies and a cache between runs, and its test runs from a recording.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use axios::cache::Cache;
use axios::{Client, ClientBuilder, CookieJar};

const USAGE: &str = "usage: reports BASE_URL STATE_FOLDER (login USER | list | get ID FILE)";

#[derive(Debug, PartialEq, serde::Deserialize)]
struct Report {
    id: u64,
    title: String,
}

/// A client whose cookies and cache outlive the process.
struct Reports {
    api: Client,
    cookie_file: PathBuf,
}

impl Reports {
    /// Takes a builder so that a test can set its adapter.
    fn open(builder: ClientBuilder, base_url: &str, state: &Path) -> axios::Result<Self> {
        std::fs::create_dir_all(state)?;
        let cookie_file = state.join("cookies.txt");
        let jar =
            if cookie_file.exists() { CookieJar::load(&cookie_file)? } else { CookieJar::new() };
        let api = builder
            .base_url(base_url)
            .timeout(Duration::from_secs(30))
            .rate_limit(4, Duration::from_secs(1))
            .cookie_jar(&jar)
            .hop_layer(Cache::on_disk(state, 64 << 20)?)
            .build()?;
        Ok(Self { api, cookie_file })
    }

    fn login(&self, user: &str, password: &str) -> axios::Result<()> {
        self.api.post("/login").form(&[("user", user), ("password", password)]).blocking()?;
        Ok(())
    }

    fn list(&self) -> axios::Result<Vec<Report>> {
        self.api.get("/reports").pages().items().blocking().collect()
    }

    /// Returns the size of the file. An interrupted download resumes where it stopped.
    fn get(&self, id: u64, file: &Path) -> axios::Result<u64> {
        self.api.get("/reports/{id}/file").path_param("id", id).download(file).blocking()
    }

    fn save_cookies(&self) -> axios::Result<()> {
        self.api.cookie_jar().save(&self.cookie_file)
    }
}

fn execute(reports: &Reports, command: &[&str]) -> Result<(), Box<dyn Error>> {
    match *command {
        ["login", user] => {
            let password = std::env::var("REPORTS_PASSWORD").map_err(|_| "set REPORTS_PASSWORD")?;
            reports.login(user, &password)?;
            println!("signed in as {user}");
        }
        ["list"] => {
            for Report { id, title } in reports.list()? {
                println!("{id}\t{title}");
            }
        }
        ["get", id, file] => {
            let id = id.parse().map_err(|_| "ID must be a number")?;
            println!("{} bytes in {file}", reports.get(id, Path::new(file))?);
        }
        _ => return Err(USAGE.into()),
    }
    Ok(())
}

fn run(args: &[&str]) -> Result<(), Box<dyn Error>> {
    let [base_url, state, command @ ..] = args else { return Err(USAGE.into()) };
    let reports = Reports::open(axios::builder(), base_url, Path::new(state))?;
    let outcome = execute(&reports, command);
    // A call that failed may still have changed the cookies.
    reports.save_cookies()?;
    outcome
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match run(&args.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("reports: {error:#}");
            ExitCode::FAILURE
        }
    }
}

#[cfg(all(test, feature = "har"))]
mod tests;
