use axios::{Body, json};
use futures::stream;

use crate::rig::{OK, Rig, assert_fails};

on_adapters!(all: a_body_that_claims_to_be_empty_is_never_cut_short);

async fn a_body_that_claims_to_be_empty_is_never_cut_short(rig: Rig) {
    let (api, stage) = rig.scripted(json!([[OK], [OK]]));
    let claiming = |chunk: &'static str| {
        Body::stream(stream::iter([Ok::<_, std::io::Error>(chunk)])).with_length(0)
    };
    assert_fails(api.put("/").body(claiming("data")).await, "ERR_IO", "");
    assert_eq!(stage.seen().len(), 0);
    api.put("/").body(claiming("")).await.unwrap();
    if cfg!(target_os = "linux") {
        api.put("/").body(Body::file("/proc/version")).await.unwrap();
        assert_eq!(stage.seen()[1]["body"], std::fs::read_to_string("/proc/version").unwrap());
    }
}

// Modes, links and named pipes are Unix's.
#[cfg(unix)]
mod saving {
    use std::fs;
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
    use std::path::Path;

    async fn save(path: &Path) {
        crate::rig::answering("text/plain", "new")
            .stream()
            .await
            .unwrap()
            .save(path)
            .await
            .unwrap();
    }

    #[tokio::test]
    async fn a_file_keeps_its_mode_and_its_links() {
        let folder = tempfile::tempdir().unwrap();
        let [file, link, outer] = ["file", "link", "outer"].map(|name| folder.path().join(name));
        symlink("file", &link).unwrap();
        symlink(&link, &outer).unwrap();
        save(&link).await;
        for (through, mode, kept) in
            [(&file, 0o600, 0o600), (&link, 0o640, 0o640), (&outer, 0o4755, 0o755)]
        {
            fs::write(&file, "the old content").unwrap();
            fs::set_permissions(&file, PermissionsExt::from_mode(mode)).unwrap();
            save(through).await;
            assert_eq!(fs::read_to_string(&file).unwrap(), "new");
            assert_eq!(file.metadata().unwrap().permissions().mode() & 0o7777, kept);
        }
        assert!(link.is_symlink() && outer.is_symlink());
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
    }

    #[tokio::test]
    async fn a_pipe_is_written_to() {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        let reader = std::thread::spawn({
            let pipe = pipe.clone();
            || fs::read_to_string(pipe).unwrap()
        });
        save(&pipe).await;
        assert!(pipe.metadata().unwrap().file_type().is_fifo());
        assert_eq!(reader.join().unwrap(), "new");
    }
}

/// Windows refuses this unless the reader allows it, which Rust's own files do.
#[tokio::test]
async fn saving_replaces_a_file_that_is_open() {
    let ((api, mock), folder) = (crate::rig::mocked(), tempfile::tempdir().unwrap());
    mock.on_get("*").reply_sequence([(200, "saved"), (200, "downloaded")]);
    let path = folder.path().join("a file é");
    std::fs::write(&path, "old").unwrap();
    let reader = std::fs::File::open(&path).unwrap();
    api.get("/").stream().await.unwrap().save(&path).await.unwrap();
    let second_reader = std::fs::File::open(&path).unwrap();
    api.get("/").download(&path).await.unwrap();
    let read = [reader, second_reader, std::fs::File::open(&path).unwrap()]
        .map(|file| std::io::read_to_string(file).unwrap());
    assert_eq!(read, ["old", "saved", "downloaded"]);
}
