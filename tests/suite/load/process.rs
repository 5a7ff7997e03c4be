//! A process that forks, or that cannot read its root certificates.

use super::isolated;
use crate::rig::{Rig, assert_fails, ms};
use crate::servers::api::Api;

#[cfg(feature = "blocking")]
#[test]
fn a_forked_child_makes_calls_and_leaves_its_parents_connections_alone() {
    isolated(|| {
        let (server, file) = (Api::plain(), tempfile::NamedTempFile::new().unwrap());
        std::fs::write(&file, "content").unwrap();
        let client = || {
            let builder =
                transport!(Rig::Hyper).base_url(format!("http://localhost:{}", server.port));
            builder.timeout(ms(20_000)).build().unwrap()
        };
        // Together, these calls use the runtime, a DNS lookup, the disk and a timer.
        let work = |api: &axios::Client| {
            let echoed = api.post("/echo").body(axios::Body::file(file.path())).blocking().unwrap();
            assert_eq!(echoed.text(), "content");
            assert_fails(api.get("/hang").timeout(ms(20)).blocking(), "ECONNABORTED", "20ms");
            api.get("/about").blocking().unwrap();
        };
        let (used, unused) = (client(), client());
        [&used, &unused].into_iter().for_each(work);
        // Let the background threads become idle, so that none holds a lock during the fork.
        std::thread::sleep(ms(150));

        // SAFETY: the child only makes calls and exits, and an alarm ends it if those hang.
        let child = unsafe { libc::fork() };
        if child == 0 {
            unsafe { libc::alarm(60) };
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                [&client(), &used].into_iter().for_each(work);
                drop((used, unused));
            }));
            unsafe { libc::_exit(outcome.is_err().into()) };
        }
        let mut status = -1;
        unsafe { libc::waitpid(child, &mut status, 0) };
        assert_eq!(status, 0);
        let opened = server.used_connections();
        for api in [used, unused] {
            api.post("/echo").blocking().unwrap();
        }
        assert_eq!(server.used_connections(), opened);
    });
}

#[cfg(feature = "tls")]
#[test]
fn roots_that_could_not_be_loaded_are_loaded_at_the_next_call() {
    isolated(|| {
        let authority = crate::servers::certificates::Authority::new("test");
        let (server, url) = authority.serve("localhost", 2100, false);
        let (port, folder) = (server.port, tempfile::tempdir().unwrap());
        let roots = folder.path().join("roots.pem");
        // SAFETY: no other thread of this process reads the environment.
        unsafe {
            std::env::set_var("SSL_CERT_FILE", &roots);
            std::env::remove_var("SSL_CERT_DIR");
        }
        let api = transport!(Rig::Hyper, .connector(move |_, _| smol::net::TcpStream::connect(("127.0.0.1", port)))).build().unwrap();
        Rig::Hyper.block_on(async {
            assert_fails(
                api.get(&url).await,
                "ERR_NETWORK",
                "TLS with localhost failed: No CA certificates",
            );
            // With `bundled_roots`, root certificates do load, but none of them signed this
            // server's certificate.
            #[cfg(feature = "bundled-roots")]
            assert_fails(
                transport!(Rig::Hyper, .bundled_roots()).build().unwrap().get(&url).await,
                "ERR_NETWORK",
                "unknown issuer",
            );
            std::fs::write(&roots, authority.pem()).unwrap();
            api.get(&url).await.unwrap();
        });
    });
}

#[cfg(feature = "tls")]
#[test]
fn a_new_client_trusts_the_roots_that_are_now_in_the_systems_bundle_or_its_folder() {
    use crate::servers::certificates::Authority;
    isolated(|| {
        let [bundled, loose, unknown] = ["bundled", "loose", "unknown"].map(Authority::new);
        let (bundle, folder) =
            (tempfile::NamedTempFile::new().unwrap(), tempfile::tempdir().unwrap());
        std::fs::write(&bundle, bundled.pem()).unwrap();
        std::fs::write(folder.path().join("loose.pem"), loose.pem()).unwrap();
        // SAFETY: no other thread of this process reads the environment.
        unsafe {
            std::env::set_var("SSL_CERT_FILE", bundle.path());
            std::env::set_var("SSL_CERT_DIR", folder.path());
        }
        let outcomes = |api: axios::ClientBuilder| {
            let api = api.build().unwrap();
            [&bundled, &loose, &unknown].map(|authority| {
                let (_server, url) = authority.serve("localhost", 2100, false);
                Rig::Hyper.block_on(api.get(url).into_future()).is_ok()
            })
        };
        assert_eq!(outcomes(transport!(Rig::Hyper)), [true, true, false]);
        assert_eq!(outcomes(transport!(Rig::Hyper, .root_certificates(unknown.pem()))), [true; 3]);
        assert_eq!(
            outcomes(transport!(Rig::Hyper, .root_certificates_only(unknown.pem()))),
            [false, false, true]
        );
        std::fs::write(&bundle, unknown.pem()).unwrap();
        std::fs::remove_file(folder.path().join("loose.pem")).unwrap();
        assert_eq!(outcomes(transport!(Rig::Hyper)), [false, false, true]);
    });
}
