use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use axios::cache::CacheMode;
use futures::executor::block_on;

use super::*;
use crate::rig::*;

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

fn on_disk(folder: &Path, replies: impl IntoIterator<Item = MockReply>) -> Client {
    serving_with(&Cache::on_disk(folder, 8 << 20).unwrap(), replies).0
}

#[tokio::test]
async fn the_first_form_of_the_folder_still_opens() {
    let (sample, folder) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("data/cache-v1"), tempfile::tempdir().unwrap());
    for file in files(&sample) {
        let copy = folder.path().join(file.strip_prefix(&sample).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
    let api = on_disk(folder.path(), [500.into()]);
    assert_eq!(ask(api.get("/own").bearer_auth("ada").header("x-kind", "a")).await, "Hit small");
    assert!(ask(api.get("/public")).await == format!("Hit {}", "a\n".repeat(17_000)));
}

#[tokio::test]
async fn no_credential_or_url_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let api = on_disk(
        folder.path(),
        [fresh("a").header("vary", "authorization, cookie").header("set-cookie", "s=hush")],
    );
    for wanted in ["Miss a", "Hit a"] {
        assert_eq!(
            ask(api.get("/hush?key=hush").bearer_auth("hush").header("cookie", "s=hush")).await,
            wanted
        );
    }
    for file in files(folder.path()) {
        assert!(
            !format!("{file:?}{}", String::from_utf8_lossy(&fs::read(&file).unwrap()))
                .contains("hush")
        );
    }
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&folder.path().metadata().unwrap()) & 0o777,
        0o700
    );
}

#[tokio::test]
async fn damage_to_any_file_is_a_miss() {
    let harms: [fn(&mut Vec<u8>); 4] = [
        Vec::clear,
        |file| file.truncate(file.len() / 2),
        |file| file.push(0),
        |file| {
            let at = file.len() * 3 / 4;
            file[at] ^= 1;
        },
    ];
    for (harm, index) in harms.into_iter().flat_map(|harm| [0, 1, 2].map(|index| (harm, index))) {
        let (folder, body) = (tempfile::tempdir().unwrap(), large(600_000));
        let api = on_disk(folder.path(), [fresh(body.clone()).header("vary", "accept")]);
        api.get("/x").await.unwrap();
        let mut values = files(&folder.path().join("axios-cache-1/values"));
        values.sort();
        for file in [&values[index], &folder.path().join("axios-cache-1/size")] {
            let mut content = fs::read(file).unwrap();
            harm(&mut content);
            fs::write(file, content).unwrap();
        }
        assert!(
            [ask(api.get("/x")).await, ask(api.get("/x")).await]
                == [format!("Miss {body}"), format!("Hit {body}")]
        );
    }
}

#[tokio::test]
async fn a_folder_that_cannot_be_written_fails_no_call() {
    let folder = tempfile::tempdir().unwrap();
    let api = on_disk(folder.path(), [fresh("a")]);
    let blocker = folder.path().join("axios-cache-1/drafts");
    fs::write(&blocker, "").unwrap();
    assert_eq!([ask(api.get("/x")).await, ask(api.get("/x")).await], ["Miss a", "Miss a"]);
    assert!(Cache::on_disk(blocker, 1).unwrap_err().message().contains("drafts"));
}

#[tokio::test]
async fn the_least_recently_used_make_room_and_clearing_spares_other_files() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("mine"), "").unwrap();
    for cache in [Cache::in_memory(75_000), Cache::on_disk(folder.path(), 75_000).unwrap()] {
        let (api, _) = serving_with(&cache, [fresh(large(20_000))]);
        for path in ["/a", "/b", "/c", "/a", "/d"] {
            api.get(path).await.unwrap();
        }
        let is_stored = async |path| api.get(path).extension(CacheMode::OnlyStored).await.is_ok();
        assert_eq!(
            [
                is_stored("/a").await,
                is_stored("/b").await,
                is_stored("/c").await,
                is_stored("/d").await
            ],
            [true, false, true, true]
        );
        cache.remove("https://api.test/a").await.unwrap();
        assert_eq!([is_stored("/a").await, is_stored("/c").await], [false, true]);
        cache.clear().await.unwrap();
        assert!(!is_stored("/c").await);
    }
    assert_eq!(files(folder.path()).len(), 2);
}

/// Returns the body for a version number. Content and length depend only on the number, so readers
/// can verify it.
fn version(number: usize) -> String {
    format!("{number:07} ").repeat([3, 9_000, 100_000][number % 3])
}

fn write_until_killed(folder: &Path) {
    let api = on_disk(folder, []);
    let mock = MockAdapter::new();
    mock.on_get("*").reply_with(|sent| {
        let number = sent.header("x-version").unwrap();
        fresh(version(number.parse().unwrap())).header("x-version", number)
    });
    for number in (std::process::id() as usize % 1000..).take(100_000) {
        let call =
            api.get(format!("/{}", number % 31)).adapter(mock.clone()).header("x-version", number);
        block_on(call.extension(CacheMode::Reload).send()).unwrap();
        mock.reset_history();
        println!("written");
    }
}

#[test]
fn writers_that_are_killed_leave_only_whole_responses() {
    if let Some(folder) = std::env::var_os("CACHE_TO_WRITE") {
        return write_until_killed(folder.as_ref());
    }
    let (folder, mut hits) = (tempfile::tempdir().unwrap(), 0);
    for round in 0..20_u64 {
        let mut writers = [(); 2].map(|()| {
            let name = std::thread::current().name().unwrap().to_owned();
            let mut command = Command::new(std::env::current_exe().unwrap());
            command.args(["--exact", &name, "--nocapture"]).env("CACHE_TO_WRITE", folder.path());
            command.stdout(Stdio::piped()).spawn().unwrap()
        });
        for writer in &mut writers {
            assert!(
                BufReader::new(writer.stdout.as_mut().unwrap())
                    .lines()
                    .any(|line| line.unwrap().ends_with("written"))
            );
        }
        for writer in &mut writers {
            std::thread::sleep(ms(round * 7919 % 37));
            writer.kill().unwrap();
            writer.wait().unwrap();
        }
        let api = on_disk(folder.path(), [404.into()]);
        for path in 0..31 {
            match block_on(api.get(format!("/{path}")).extension(CacheMode::OnlyStored).send()) {
                Ok(hit) => {
                    assert!(
                        hit.text() == version(hit.header("x-version").unwrap().parse().unwrap())
                    );
                    hits += 1;
                }
                Err(miss) => assert_eq!(miss.status().unwrap(), 504),
            }
        }
        let size: u64 =
            files(folder.path()).iter().map(|file| file.metadata().unwrap().len()).sum();
        assert!(
            size <= (8 << 20) + 20 && files(&folder.path().join("axios-cache-1/drafts")).is_empty()
        );
    }
    assert!(hits >= 20, "{hits}");
}
