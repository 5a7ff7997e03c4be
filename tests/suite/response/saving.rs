//! Saving a response to a file.

/// Windows can replace an open file only if the reader opened it with delete sharing, as `std::fs::File` does.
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

// These tests need Unix file modes, symlinks and named pipes.
#[cfg(unix)]
mod on_unix {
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
