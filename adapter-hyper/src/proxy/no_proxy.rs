//! Matches hosts against `no_proxy`. There is no standard syntax, so this accepts the forms in common use.

use std::net::IpAddr;

use ipnet::IpNet;

pub(super) struct NoProxy(Vec<(Pattern, Option<u16>)>);

enum Pattern {
    Everything,
    Network(IpNet),
    /// A domain and all its subdomains.
    Domain(String),
    /// A name or an address in which `*` matches any text.
    Wildcard(String),
    /// Any name without a dot.
    Local,
}

impl NoProxy {
    pub(super) fn parse(list: &str) -> Self {
        Self(list.split([',', ';', ' ', '\t', '\r', '\n', '|']).filter_map(entry).collect())
    }

    /// Parses a bypass list from Windows or macOS. In those lists a name does not match its subdomains, and
    /// loopback bypasses the proxy unless the list has `<-loopback>`.
    pub(super) fn of_system(list: &str) -> Self {
        let loopback = if list.contains("<-loopback>") { "" } else { "localhost;127.0.0.0/8;::1" };
        let entries = [list, loopback].into_iter().flat_map(|list| list.split([';', ',', ' ']));
        Self(entries.filter_map(system_entry).collect())
    }

    /// True if this host and port bypass the proxy. `host` must be in lower case, without brackets.
    pub(super) fn covers(&self, host: &str, port: u16) -> bool {
        let name = host.trim_end_matches('.');
        let address = host.parse::<IpAddr>().ok();
        self.0.iter().any(|(pattern, only_port)| {
            only_port.is_none_or(|only| only == port) && pattern.matches(name, address)
        })
    }
}

impl Pattern {
    /// True if the pattern matches the host `name`. `address` is that name parsed as an IP address, if it
    /// is one.
    fn matches(&self, name: &str, address: Option<IpAddr>) -> bool {
        match (self, address) {
            (Self::Everything, _) => true,
            (Self::Network(network), Some(ip)) => {
                network.contains(&ip) || network.contains(&ip.to_canonical())
            }
            (Self::Domain(domain), None) => {
                let Some(rest) = name.strip_suffix(domain) else { return false };
                rest.is_empty() || rest.ends_with('.')
            }
            (Self::Wildcard(pattern), _) => matches_wildcard(pattern, name),
            (Self::Local, None) => !name.contains('.'),
            _ => false,
        }
    }
}

fn matches_wildcard(pattern: &str, name: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inside = name.strip_prefix(start).and_then(|name| name.strip_suffix(end));
    let Some(mut left) = inside else { return false };
    for piece in middle.split('*') {
        let Some((_, after)) = left.split_once(piece) else { return false };
        left = after;
    }
    true
}

fn host_and_port(text: &str) -> Option<(String, Option<u16>)> {
    let text = text.trim_matches(['"', '\'']).to_ascii_lowercase();
    let without_scheme = text.split_once("://").map_or(&*text, |(_, rest)| rest);
    let text = without_scheme.trim_end_matches('/');
    // A bare IPv6 address has colons but no port.
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if host.ends_with(']') || !host.contains(':') => {
            (host, Some(port.parse().ok()?))
        }
        _ => (text, None),
    };
    Some((host.replace(['[', ']'], ""), port))
}

fn system_entry(text: &str) -> Option<(Pattern, Option<u16>)> {
    let (host, port) = host_and_port(text)?;
    // macOS shortens networks, as in `169.254/16` for `169.254.0.0/16`.
    let short_network = host.split_once('/').and_then(|(start, bits)| {
        network(&format!("{}/{bits}", network(&format!("{start}.*"))?.addr()))
    });
    let pattern = match network(&host).or(short_network) {
        Some(network) => Pattern::Network(network),
        None if host == "<local>" => Pattern::Local,
        None if host.starts_with('.') => Pattern::Wildcard(format!("*{host}")),
        None => Pattern::Wildcard(host),
    };
    Some((pattern, port))
}

fn entry(text: &str) -> Option<(Pattern, Option<u16>)> {
    let (host, port) = host_and_port(text)?;
    let domain = host.trim_start_matches('*').trim_matches('.');
    let pattern = match network(&host) {
        Some(network) => Pattern::Network(network),
        None if host == "*" => Pattern::Everything,
        None if domain.is_empty() => return None,
        None => Pattern::Domain(domain.to_owned()),
    };
    Some((pattern, port))
}

/// Parses an IP address, a CIDR range, or an IPv4 prefix such as `10.1.*`.
fn network(text: &str) -> Option<IpNet> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Some(address.into());
    }
    if !text.ends_with(".*") {
        return text.parse().ok();
    }
    let prefix = text.trim_end_matches(".*");
    let octets = prefix.split('.').count();
    let zeros = ".0".repeat(4_usize.checked_sub(octets)?);
    let bits = octets * 8;
    format!("{prefix}{zeros}/{bits}").parse().ok()
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_spelling_covers_what_it_names_and_no_more() {
        for (list, covered, not_covered) in [
            ("d.test", "d.test", "bad.test"),
            ("d.test", "a.b.d.test", "d.test.other"),
            (".d.test", "d.test", "xd.test"),
            ("*.D.Test.", "a.d.test.", "test"),
            ("a.test, b.test;c.test", "c.test", "d.test"),
            ("http://d.test/", "d.test", "http"),
            ("d.test:80,e.test:81", "d.test", "e.test"),
            ("127.0.0.1", "127.0.0.1", "127.0.0.10"),
            ("0.0.1,127.0.0.2", "127.0.0.2", "127.0.0.1"),
            ("127.0.0.0/8", "::ffff:127.1.2.3", "128.0.0.1"),
            ("127.1.*", "127.1.2.3", "127.10.2.3"),
            ("::1", "::1", "::2"),
            ("[::1]:80,[::2]:81", "::1", "::2"),
            ("[fe80::]/16", "fe80::7", "fe81::7"),
            ("*:81,,.,d.test", "d.test", "e.test"),
        ] {
            let rules = super::NoProxy::parse(list);
            assert!(rules.covers(covered, 80), "{list} should cover {covered}");
            assert!(!rules.covers(not_covered, 80), "{list} should not cover {not_covered}");
        }
    }

    #[test]
    fn a_system_bypass_list_has_different_matching_rules() {
        for (list, covered, not_covered) in [
            ("<local>", "intranet", "a.test"),
            ("<LOCAL>", "intranet", "fe80::7"),
            ("d.test", "d.test", "a.d.test"),
            ("*.d.test; e.test", "a.d.test", "d.test"),
            (".d.test", "a.d.test", "xd.test"),
            ("*corp*.t*", "a.corps.test", "a.corps.example"),
            ("ab*ba", "abba", "aba"),
            ("10.*;172.2*", "172.20.1.1", "172.30.1.1"),
            ("169.254/16", "169.254.7.7", "169.253.7.7"),
            ("d.test:80;e.test:81", "d.test", "e.test"),
            ("", "127.0.0.2", "a.test"),
            ("<-loopback>;a.test", "a.test", "localhost"),
        ] {
            let rules = super::NoProxy::of_system(list);
            assert!(rules.covers(covered, 80), "{list} should cover {covered}");
            assert!(!rules.covers(not_covered, 80), "{list} should not cover {not_covered}");
        }
    }
}
