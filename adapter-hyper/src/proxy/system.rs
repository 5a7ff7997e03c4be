//! The proxy settings of Windows and macOS.

use axios_core::{Error, Proxy, Result};

use super::Environment;
use super::no_proxy::NoProxy;

/// Reads the proxy settings of Windows or macOS, and returns `None` on other systems. This function blocks.
pub(crate) fn of_system() -> Option<Environment> {
    let read = if cfg!(windows) {
        read_registry()
    } else if cfg!(target_os = "macos") {
        read_scutil()
    } else {
        return None;
    };
    Some(read.unwrap_or_else(|cause| Settings::failing(&format!("they cannot be read: {cause}"))))
}

/// The system's proxy settings, with each proxy as `host:port`.
#[derive(Default)]
struct Settings {
    http: Option<String>,
    https: Option<String>,
    socks: Option<String>,
    bypass: String,
    has_script: bool,
}

impl Settings {
    /// Converts the settings. The HTTP and HTTPS proxies are both reached over plain HTTP, unless their
    /// address has a scheme.
    fn into_environment(self) -> Environment {
        let proxy = |own: &Option<String>| match (own, &self.socks) {
            (Some(address), _) => Some(parse(address, "http")),
            (None, Some(address)) => Some(parse(address, "socks5h")),
            (None, None) => self.has_script.then(|| {
                Err(bad(
                    "a script chooses the proxy, and cannot be run here; name one with proxy()",
                ))
            }),
        };
        Environment {
            http: proxy(&self.http),
            https: proxy(&self.https),
            no_proxy: NoProxy::of_system(&self.bypass),
        }
    }

    fn failing(cause: &str) -> Environment {
        let proxy = Some(Err(bad(cause)));
        Environment { http: proxy.clone(), https: proxy, no_proxy: NoProxy::of_system("") }
    }

    /// Parses the Windows `ProxyServer` value: either one proxy for everything, or a list such as
    /// `http=a:1;https=b:2;socks=c:3`.
    #[cfg(any(windows, test))]
    fn of_windows(servers: &str) -> Self {
        let mut settings = Self::default();
        for entry in servers.split([';', ' ']).filter(|entry| !entry.is_empty()) {
            let (traffic, address) = entry.split_once('=').unwrap_or(("", entry));
            let address = (!address.is_empty()).then(|| address.to_owned());
            match &*traffic.to_ascii_lowercase() {
                "http" => settings.http = address,
                "https" => settings.https = address,
                "socks" => settings.socks = address,
                "" => {
                    settings.http = settings.http.or(address.clone());
                    settings.https = settings.https.or(address);
                }
                _ => {}
            }
        }
        settings
    }

    /// Parses the output of `scutil --proxy`. Per-interface settings are indented further, and are ignored.
    fn of_macos(listing: &str) -> Self {
        let value = |key: &str| {
            let start = format!("  {key} : ");
            listing.lines().find_map(|line| line.strip_prefix(&start))
        };
        let is_on = |key: &str| value(key) == Some("1");
        let proxy = |kind: &str| {
            let host = value(&format!("{kind}Proxy")).unwrap_or_default();
            let port = value(&format!("{kind}Port")).unwrap_or_default();
            let is_ipv6 = host.contains(':');
            let address =
                if is_ipv6 { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
            is_on(&format!("{kind}Enable")).then_some(address)
        };
        let exceptions =
            listing.lines().skip_while(|line| !line.starts_with("  ExceptionsList : "));
        let exceptions = exceptions.skip(1).map_while(|line| Some(line.split_once(" : ")?.1));
        let local = is_on("ExcludeSimpleHostnames").then_some("<local>");
        // With "Auto proxy discovery" on, macOS reports this script whether or not the network has one.
        let is_discovery = value("ProxyAutoConfigURLString") == Some("http://wpad/wpad.dat");
        Self {
            http: proxy("HTTP"),
            https: proxy("HTTPS"),
            socks: proxy("SOCKS"),
            bypass: exceptions.chain(local).collect::<Vec<_>>().join(";"),
            has_script: is_on("ProxyAutoConfigEnable") && !is_discovery,
        }
    }
}

fn parse(address: &str, scheme: &str) -> Result<Proxy> {
    let url =
        if address.contains("://") { address.to_owned() } else { format!("{scheme}://{address}") };
    url.parse().map_err(|cause: Error| {
        Error::new(cause.kind(), format!("{cause} (from the system's settings)"))
    })
}

fn bad(cause: &str) -> Error {
    Error::bad_option("the system's proxy settings", cause)
}

/// Reads the macOS settings by running `scutil`, because the system framework's exception list cannot be
/// read without `unsafe`.
fn read_scutil() -> std::io::Result<Environment> {
    let output = std::process::Command::new("/usr/sbin/scutil").arg("--proxy").output()?;
    if !output.status.success() {
        return Err(std::io::Error::other(format!("scutil ended with {}", output.status)));
    }
    Ok(Settings::of_macos(&String::from_utf8_lossy(&output.stdout)).into_environment())
}

#[cfg(windows)]
fn read_registry() -> std::io::Result<Environment> {
    const KEY: &str = r"Software\Microsoft\Windows\CurrentVersion\Internet Settings";
    // A service account may not have this registry key.
    let Ok(key) = windows_registry::CURRENT_USER.open(KEY) else {
        return Ok(Settings::default().into_environment());
    };
    let text = |name| key.get_string(name).unwrap_or_default();
    let is_on = key.get_u32("ProxyEnable").is_ok_and(|flag| flag != 0);
    let mut settings =
        if is_on { Settings::of_windows(&text("ProxyServer")) } else { Settings::default() };
    settings.bypass = text("ProxyOverride");
    settings.has_script = !text("AutoConfigURL").is_empty();
    Ok(settings.into_environment())
}

#[cfg(not(windows))]
fn read_registry() -> std::io::Result<Environment> {
    Err(std::io::ErrorKind::Unsupported.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn describe(environment: &Environment) -> [String; 2] {
        [&environment.http, &environment.https].map(|proxy| match proxy {
            Some(Ok(proxy)) => format!("{:?} {}:{}", proxy.protocol(), proxy.host(), proxy.port()),
            Some(Err(error)) => error.code().to_owned(),
            None => "-".to_owned(),
        })
    }

    #[test]
    fn windows_names_the_traffic_and_not_the_proxys_scheme() {
        for (servers, wanted) in [
            ("a:1", ["Http a:1", "Http a:1"]),
            ("http=a:1;https=b:2;socks=c:3", ["Http a:1", "Http b:2"]),
            ("ftp=f:4;HTTP=a:1;socks=c:3;", ["Http a:1", "Socks5h c:3"]),
            ("https=https://b:2 http=", ["-", "Https b:2"]),
            ("https=b:2;a", ["Http a:80", "Http b:2"]),
            ("http=a:x", ["ERR_BAD_OPTION_VALUE", "-"]),
            ("", ["-", "-"]),
        ] {
            assert_eq!(
                describe(&Settings::of_windows(servers).into_environment()),
                wanted,
                "{servers}"
            );
        }
    }

    #[test]
    fn macos_lists_its_settings_and_a_script_is_an_error() {
        let listing = "<dictionary> {\n  ExceptionsList : <array> {\n    0 : *.local\n    1 : 169.254/16\n  }\n  \
            ExcludeSimpleHostnames : 1\n  HTTPEnable : 0\n  HTTPPort : 1\n  HTTPProxy : a\n  HTTPSEnable : 1\n  \
            HTTPSPort : 2\n  HTTPSProxy : b\n  __SCOPED__ : <dictionary> {\n    en0 : <dictionary> {\n      \
            SOCKSEnable : 1\n    }\n  }\n}\n";
        let settings = Settings::of_macos(listing);
        assert_eq!(settings.bypass, "*.local;169.254/16;<local>");
        assert_eq!(describe(&settings.into_environment()), ["-", "Http b:2"]);
        let scripted = Settings::of_macos("<dictionary> {\n  ProxyAutoConfigEnable : 1\n}\n");
        assert_eq!(describe(&scripted.into_environment()), ["ERR_BAD_OPTION_VALUE"; 2]);
    }

    #[test]
    fn the_macos_wpad_placeholder_is_not_a_pac_script() {
        let listing = "<dictionary> {\n  ProxyAutoConfigEnable : 1\n  \
            ProxyAutoConfigURLString : http://wpad/wpad.dat\n  ProxyAutoDiscoveryEnable : 1\n}\n";
        assert_eq!(describe(&Settings::of_macos(listing).into_environment()), ["-", "-"]);
    }
}
