//! Batches of downloads under a file descriptor limit.

use axios::layer::TokenRefresh;
use axios::mock::MockReply;
use futures::future::{join, join_all};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{isolated, isolated_with};
use crate::rig::{HALF, Log, Rig, drive_until, mocked, mocked_with, ms, until};
use crate::servers::api::{Api, Background};

#[test]
fn a_thousand_downloads_by_two_users_each_get_their_own_file() {
    isolated(|| {
        let (server, folder) = (Api::plain(), tempfile::tempdir().unwrap());
        let api = axios::builder().base_url(server.url()).no_proxy().build().unwrap();
        let path = |n: usize| folder.path().join(n.to_string());
        let user = |n: usize| ["ada", "bob"][n % 2];
        let download = |n| api.get(format!("/{n}")).bearer_auth(user(n)).download(path(n));
        Rig::Hyper.block_on(axios::all((0..1000).map(download).collect::<Vec<_>>())).unwrap();
        for n in 0..1000 {
            let saved: axios::Value =
                serde_json::from_slice(&std::fs::read(path(n)).unwrap()).unwrap();
            assert_eq!(saved["uri"], format!("/{n}"));
            assert_eq!(saved["headers"]["authorization"], format!("Bearer {}", user(n)));
        }
        assert_eq!(crate::rig::names_in(folder.path()).len(), 1000);
    });
}

#[test]
fn a_thousand_slow_downloads_fit_in_1024_descriptors() {
    isolated(|| {
        let (background, folder) = (Background::new(), tempfile::tempdir().unwrap());
        let port = background.listen("127.0.0.1:0", async |mut peer| {
            while peer.read(&mut [0; 1024]).await? > 0 {
                peer.write_all(HALF.as_bytes()).await?;
                tokio::time::sleep(ms(1500)).await;
                peer.write_all(b"cd").await?;
            }
            std::io::Result::Ok(())
        });
        let api = axios::builder().no_proxy().build().unwrap();
        let path = |n: usize| folder.path().join(n.to_string());
        let download = |n| api.get(format!("http://127.0.0.1:{port}")).download(path(n));
        let sizes = Rig::Hyper.block_on(axios::all((0..1000).map(download).collect::<Vec<_>>()));
        assert_eq!(sizes.unwrap(), [4; 1000]);
    });
}

#[test]
fn a_queued_download_keeps_its_user_and_its_timeout() {
    isolated_with(64, || {
        let auth = TokenRefresh::new(|_| async { Ok("renewed".to_owned()) });
        auth.set_token("ada");
        let (api, mock) = mocked_with(|builder| builder.token_refresh(auth.clone()));
        mock.on_get("/").reply(MockReply::new(200).body("a").delay(ms(40_000)));
        mock.clock().pause();
        let folder = tempfile::tempdir().unwrap();
        let path = |n: usize| folder.path().join(n.to_string());
        let begun = Log::new();
        let note_begun = begun.writer();
        api.interceptors().request().add(move |config| {
            note_begun(());
            Ok(config)
        });
        let download = |n| api.get("/").timeout(ms(60_000)).download(path(n)).send();
        let switch = async {
            until(|| begun.read().len() == 48).await;
            assert!(mock.history().len() < 48);
            auth.set_token("bob");
            mock.clock().resume();
        };
        let (sizes, ()) = Rig::Mock.block_on(join(join_all((0..48).map(download)), switch));
        assert!(sizes.into_iter().all(|size| size.unwrap() == 1));
        assert_eq!(crate::rig::sent_header(&mock, "authorization"), ["Bearer ada"; 48]);
    });
}

#[test]
fn downloads_that_nobody_polls_do_not_stop_another() {
    isolated_with(64, || {
        let (api, mock) = mocked();
        mock.on_get("/endless").reply(MockReply::new(200).delay(ms(3_600_000)));
        mock.on_get("/small").reply(MockReply::new(200).body("a"));
        mock.clock().pause();
        let folder = tempfile::tempdir().unwrap();
        let download = |url, n: usize| api.get(url).download(folder.path().join(n.to_string()));
        Rig::Mock.block_on(async {
            let mut left = Box::pin(join_all((1..=32).map(|n| download("/endless", n).send())));
            drive_until(&mut left, || mock.history().len() >= 16).await;
            assert_eq!(download("/small", 0).await.unwrap(), 1);
        });
    });
}
