//! Tests with key files written by openssl and NSS, and against `openssl s_server`.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Command, Stdio};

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
        let mut openssl = Command::new("openssl");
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

/// A temporary directory in which commands create and read files.
struct Files(tempfile::TempDir);

impl Files {
    fn made_by(commands: &[&str]) -> Self {
        let files = Self(tempfile::tempdir().unwrap());
        for command in commands {
            files.run(command);
        }
        files
    }

    fn run(&self, command: &str) -> Vec<u8> {
        let done = Command::new("sh").args(["-c", command]).current_dir(&self.0).output().unwrap();
        assert!(done.status.success(), "{command}: {}", String::from_utf8_lossy(&done.stderr));
        done.stdout
    }
}

const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
const FOR_LOOPBACK: &str = "-config /dev/null -subj /CN=me -addext subjectAltName=IP:127.0.0.1";

fn self_signed() -> Files {
    Files::made_by(&[&format!("openssl req -x509 {NEW_KEY} {FOR_LOOPBACK} -keyout key -out cert")])
}

#[test]
fn archives_from_nss_and_with_padding_are_opened() {
    let files = self_signed();
    let padded = files.run("openssl pkcs12 -export -in cert -inkey key -name me -passout pass:s | tee p12; head -c 8 /dev/zero");
    files.run("certutil -N -d . --empty-password && pk12util -i p12 -d . -W s && pk12util -o nss -n me -d . -W s");
    let from_nss = files.run("cat nss");
    assert_eq!(from_nss[..2], [0x30, 0x80], "its length is indefinite");
    let build =
        |archive: &[u8], password| HyperAdapter::builder().client_pkcs12(archive, password).build();
    for mut archive in [padded, from_nss] {
        build(&archive, "s").unwrap();
        assert_fails(build(&archive, "guess"), "ERR_BAD_OPTION_VALUE", "password is wrong");
        archive[300] ^= 1;
        assert_fails(build(&archive, "s"), "ERR_BAD_OPTION_VALUE", "client_pkcs12");
    }
}

#[test]
fn a_file_that_cannot_be_read_says_how_to_convert_it_and_blames_no_password() {
    let files = self_signed();
    let cert = files.run("cat cert");
    let export = "pkcs12 -export -in cert -inkey key -passout pass:s";
    let encrypt = "pkcs8 -topk8 -in key -passout pass:s";
    for (command, words) in [
        ("x509 -in cert -trustout", None),
        ("x509 -in cert -addtrust serverAuth -setalias me", None),
        ("x509 -in cert -text | sed 's/ CERTIFICATE--/ X509 CERTIFICATE--/'", None),
        ("x509 -in cert -addreject serverAuth", Some("trust settings")),
        ("x509 -in cert -addtrust emailProtection", Some("trust settings")),
        ("x509 -in cert -addtrust serverAuth -addreject emailProtection", None),
        ("x509 -in cert -addtrust emailProtection; cat cert", None),
        ("crl2pkcs7 -nocrl -certfile cert", Some("-print_certs")),
        ("x509 -in cert -x509toreq -signkey key", Some("request for a certificate")),
        (&format!("{encrypt} -scrypt"), None),
        (&format!("{encrypt} -v1 PBE-SHA1-3DES"), Some("-topk8")),
        (&format!("{encrypt} -v1 PBE-MD5-DES -provider legacy -provider default"), Some("-topk8")),
        (&format!("{encrypt} -v2 camellia128"), Some("-topk8")),
        (&format!("{encrypt} -v2 aes128 -v2prf hmacWithSHA512-256"), Some("-topk8")),
        (&format!("{export} -legacy"), None),
        (&format!("{export} -nomac -keypbe NONE -certpbe NONE"), None),
        (&format!("{export} -keypbe camellia-128-cbc"), Some("`openssl pkcs12`")),
        (&format!("{export} -macalg md5"), Some("`openssl pkcs12`")),
    ] {
        let file = files.run(&format!("openssl {command}"));
        let builder = match &command[..5] {
            "pkcs8" => HyperAdapter::builder().client_certificate_with_password(&cert, file, "s"),
            "pkcs1" => HyperAdapter::builder().client_pkcs12(file, "s"),
            _ => HyperAdapter::builder().root_certificates(file),
        };
        match (builder.build(), words) {
            (Ok(_), None) => {}
            (Err(error), Some(words)) if error.message().contains(words) => {}
            (outcome, _) => panic!("{command}: {outcome:?}"),
        }
    }
}

/// `openssl s_server`, using the files `cert` and `key`. The process reads commands from stdin.
#[cfg_attr(not(feature = "tls"), expect(dead_code))]
struct Server {
    process: Child,
    output: Lines<BufReader<ChildStdout>>,
    url: String,
}

#[cfg_attr(not(feature = "tls"), expect(dead_code))]
impl Server {
    fn start(files: &Files, options: &str) -> Self {
        let mut command = Command::new("openssl");
        command
            .args(format!("s_server -cert cert -key key -accept 127.0.0.1:0 {options}").split(' '));
        let mut process = command
            .current_dir(&files.0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut output = BufReader::new(process.stdout.take().unwrap()).lines();
        let address = output.find_map(|line| Some(line.ok()?.strip_prefix("ACCEPT ")?.to_owned()));
        Self { process, output, url: format!("https://{}/", address.unwrap()) }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

#[cfg(feature = "tls")]
#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_asks_to_renegotiate_fails_the_call_at_once() {
    let files = self_signed();
    let mut server = Server::start(&files, "-tls1_2");
    let adapter =
        HyperAdapter::builder().proxy_env([]).root_certificates_only(files.run("cat cert"));
    let call = tokio::spawn(axios::get(&server.url).adapter(adapter.build().unwrap()).send());
    server.output.find(|line| line.as_ref().unwrap().starts_with("GET /")).unwrap().unwrap();
    std::io::Write::write_all(server.process.stdin.as_mut().unwrap(), b"R\n").unwrap();
    assert!(!assert_fails(call.await.unwrap(), "ERR_NETWORK", "renegotiate").is_transient());
}

#[cfg(feature = "tls")]
#[tokio::test]
async fn a_certificate_of_version_1_vouches_for_others_only_if_it_is_its_own_issuer() {
    for (signer, vouches) in [("-signkey issuer.key", true), ("-CA ca -CAkey ca.key", false)] {
        let files = Files::made_by(&[
            &format!("openssl req -x509 {NEW_KEY} -keyout ca.key -out ca -subj /CN=ca"),
            &format!("openssl req {NEW_KEY} -keyout issuer.key -out csr -subj /CN=issuer"),
            // Before OpenSSL 3.2, this command writes an X.509 v1 certificate.
            &format!("openssl x509 -req -in csr {signer} -out issuer"),
            &format!(
                "openssl req -x509 {NEW_KEY} {FOR_LOOPBACK} -keyout key -out cert -CA issuer -CAkey issuer.key"
            ),
        ]);
        let is_version_1 =
            files.run("openssl x509 -in issuer -text | grep Version").ends_with(b"(0x0)\n");
        let server = Server::start(&files, "-www");
        let adapter =
            HyperAdapter::builder().proxy_env([]).root_certificates_only(files.run("cat issuer"));
        let outcome = axios::get(&server.url).adapter(adapter.build().unwrap()).await;
        assert_eq!(outcome.is_ok(), vouches && is_version_1, "{outcome:?}");
    }
}
