//! Key files that openssl writes.

use axios::adapter::HyperAdapter;

use crate::rig::assert_fails;
use crate::servers::certificates::Authority;

#[tokio::test]
async fn keys_that_openssl_has_encrypted_are_opened_with_their_password() {
    let (ca, folder) = (Authority::new("ours"), tempfile::tempdir().unwrap());
    let (_server, url) = ca.serve("localhost", 2200, true);
    let (leaf, key) = ca.issue("me", 2200);
    std::fs::write(folder.path().join("chain"), leaf.pem() + &ca.pem()).unwrap();
    std::fs::write(folder.path().join("key"), key.serialize_pem()).unwrap();
    let openssl = |command: &str| {
        let mut openssl = std::process::Command::new("openssl");
        let done = openssl
            .args(command.split(' '))
            .args(["-passout", "pass:sésame"])
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
        done.stdout
    };
    let export = "pkcs12 -export -in chain -inkey key";
    for command in [
        export,
        &format!("{export} -keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1"),
        "pkcs8 -topk8 -in key",
        "pkcs8 -topk8 -in key -v2 des3 -v2prf hmacWithSHA1",
    ] {
        let file = openssl(command);
        let build = |file: &[u8], password| {
            let builder = HyperAdapter::builder().proxy_env([]).root_certificates(ca.pem());
            if command.starts_with("pkcs12") {
                builder.client_pkcs12(file, password).build()
            } else {
                builder.client_certificate_with_password(leaf.pem(), file, password).build()
            }
        };
        axios::get(&url).adapter(build(&file, "sésame").unwrap()).await.unwrap();
        let error =
            assert_fails(build(&file, "guess"), "ERR_BAD_OPTION_VALUE", "password is wrong");
        assert!(!format!("{error:?}").contains("guess"));
        assert_fails(build(&file[..file.len() / 2], "sésame"), "ERR_BAD_OPTION_VALUE", "again");
    }
    for (command, words) in
        [("pkcs8 -topk8 -in key", "with_password"), ("ec -in key -aes128", "old way")]
    {
        let built =
            HyperAdapter::builder().client_certificate(leaf.pem(), openssl(command)).build();
        assert_fails(built, "ERR_BAD_OPTION_VALUE", words);
    }
}
