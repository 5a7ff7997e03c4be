//! Cache stores at their size limits. `benches/cache_limits.rs` measures memory use.

use std::fs;
use std::path::Path;
use std::process::Command;

use axios::cache::CacheMode;
use futures::executor::block_on;
use futures::future::join_all;

use super::*;
use crate::rig::*;

/// Returns the disk usage of `path`, including directories, rounded up to whole blocks.
fn taken(path: &Path) -> u64 {
    let inside = fs::read_dir(path).into_iter().flatten().flatten();
    let own = path.metadata().map_or(0, |it| it.len().next_multiple_of(4096));
    own + inside.map(|entry| taken(&entry.path())).sum::<u64>()
}

fn in_chunks(size: usize) -> MockReply {
    fresh("").chunks(vec![vec![7; 100_000]; size / 100_000], ms(0))
}

async fn count_stored(api: &Client, urls: usize) -> usize {
    let calls =
        (0..urls).map(|url| api.get(format!("/{url}")).extension(CacheMode::OnlyStored).send());
    join_all(calls).await.iter().flatten().count()
}

#[tokio::test]
async fn a_burst_of_small_responses_stays_within_the_limit_in_blocks() {
    let folder = tempfile::tempdir().unwrap();
    let (api, _) = serving_with(&Cache::on_disk(&folder, 1 << 20).unwrap(), [fresh("a")]);
    axios::all((0..1000).map(|url| api.get(format!("/{url}"))).collect::<Vec<_>>()).await.unwrap();
    assert!(taken(folder.path()) <= (1 << 20) + (64 << 10), "{}", taken(folder.path()));
    assert!(count_stored(&api, 1000).await >= 100);
}

#[tokio::test]
async fn bodies_being_stored_count_against_the_limit_and_release_their_space() {
    const LIMIT: usize = 4_000_000;
    let folder = tempfile::tempdir().unwrap();
    for cache in [Cache::in_memory(LIMIT as u64), Cache::on_disk(&folder, LIMIT as u64).unwrap()] {
        let (api, _) = serving_with(&cache, [in_chunks(3_000_000)]);
        let mut streams = Vec::new();
        for url in 0..8 {
            streams.push(api.get(format!("/{url}")).stream().await.unwrap());
        }
        for _ in 0..20 {
            for stream in &mut streams {
                stream.chunk().await.unwrap();
            }
        }
        assert!(taken(folder.path()) as usize <= LIMIT * 3 / 2);
        drop(streams);
        until(|| taken(folder.path()) < 100_000).await;
        for url in 0..2 {
            api.get(format!("/{url}")).await.unwrap();
            assert_eq!(
                api.get(format!("/{url}")).await.unwrap().extensions().get(),
                Some(&CacheStatus::Hit)
            );
        }
    }
}

#[tokio::test]
async fn a_body_that_is_too_large_does_not_empty_the_cache() {
    for (huge, min_kept) in [(fresh(vec![7; 9_000_000]), 30), (in_chunks(9_000_000), 10)] {
        let folder = tempfile::tempdir().unwrap();
        for cache in [Cache::in_memory(4_000_000), Cache::on_disk(&folder, 4_000_000).unwrap()] {
            let (api, mock) = serving_with(&cache, [fresh(vec![7; 100_000])]);
            mock.on_get("/huge").reply(huge.clone());
            for url in 0..30 {
                api.get(format!("/{url}")).await.unwrap();
            }
            assert_eq!(api.get("/huge").await.unwrap().bytes().len(), 9_000_000);
            let kept = count_stored(&api, 30).await;
            assert!(kept >= min_kept, "{kept}");
        }
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn hits_that_nobody_reads_keep_few_files_open_and_outlast_their_removal() {
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache::on_disk(&folder, 1 << 30).unwrap();
    let body = large(300_000);
    let (api, mock) = serving_with(&cache, [fresh(body.clone())]);
    let mut hits = Vec::new();
    for url in 0..200 {
        api.get(format!("/{url}")).await.unwrap();
        for _ in 0..2 {
            hits.push(api.get(format!("/{url}")).stream().await.unwrap());
        }
    }
    let open =
        fs::read_dir("/proc/self/fd").unwrap().flatten().flat_map(|it| fs::read_link(it.path()));
    let root = folder.path().canonicalize().unwrap();
    assert_eq!(open.filter(|file| file.starts_with(&root)).count(), 128);
    cache.clear().await.unwrap();
    for hit in hits {
        assert!(hit.buffer().await.unwrap().text() == body);
    }
    assert_eq!(mock.history().len(), 200);
}

#[cfg(unix)]
#[tokio::test]
async fn a_lock_that_is_never_released_stops_neither_storing_nor_evicting() {
    let folder = tempfile::tempdir().unwrap();
    let (api, _) = serving_with(&Cache::on_disk(&folder, 256 << 10).unwrap(), [fresh("a")]);
    api.get("/first").await.unwrap();
    let size = fs::File::open(folder.path().join("axios-cache-1/size")).unwrap();
    fs4::fs_std::FileExt::lock_exclusive(&size).unwrap();
    for url in 0..100 {
        api.get(format!("/{url}")).await.unwrap();
    }
    assert_eq!(ask(api.get("/99")).await, "Hit a");
    assert!(taken(folder.path()) <= 300 << 10);
}

fn run_again(wrapper: &[&str], folder: &Path) -> std::process::Child {
    let name = std::thread::current().name().unwrap().to_owned();
    let mut words: Vec<_> = wrapper.iter().map(Into::into).collect();
    words.push(std::env::current_exe().unwrap());
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).args(["--exact", &name]).env("CACHE_TO_FILL", folder);
    command.stdout(std::process::Stdio::null()).spawn().unwrap()
}

#[test]
fn eight_processes_share_a_folder_and_its_limit() {
    const LIMIT: u64 = 4 << 20;
    if let Some(folder) = std::env::var_os("CACHE_TO_FILL") {
        let body = |url: usize| format!("{url:07} ").repeat([12, 5000, 50_000][url % 3]);
        let (api, mock) = serving_with(&Cache::on_disk(folder, LIMIT).unwrap(), []);
        mock.on_get("*").reply_with(move |it| fresh(body(it.path()[1..].parse().unwrap())));
        for url in (std::process::id() as usize..).take(150).map(|call| call * 7 % 90) {
            assert!(block_on(api.get(format!("/{url}")).send()).unwrap().text() == body(url));
        }
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    for mut process in [(); 8].map(|()| run_again(&[], folder.path())) {
        assert!(process.wait().unwrap().success());
    }
    assert!((LIMIT / 4..=LIMIT * 2).contains(&taken(folder.path())), "{}", taken(folder.path()));
}

/// With a file size limit of zero, every write fails as it would on a full disk.
#[cfg(unix)]
#[tokio::test]
async fn a_full_disk_fails_no_call_and_brings_no_old_response_back() {
    let on = |folder: &Path, body| {
        serving_with(&Cache::on_disk(folder, 1 << 20).unwrap(), [fresh(body)]).0
    };
    if let Some(folder) = std::env::var_os("CACHE_TO_FILL") {
        let api = on(folder.as_ref(), "new");
        assert_eq!(ask(api.get("/x").extension(CacheMode::Reload)).await, "Miss new");
        assert_eq!(ask(api.get("/other")).await, "Hit old");
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    for path in ["/x", "/other"] {
        on(folder.path(), "old").get(path).await.unwrap();
    }
    let wrapper = ["sh", "-c", r#"trap '' XFSZ; ulimit -f 0; exec "$0" "$@""#];
    assert!(run_again(&wrapper, folder.path()).wait().unwrap().success());
    assert_eq!(ask(on(folder.path(), "new").get("/x")).await, "Miss new");
}
