//! Decides which IP addresses are on the public internet, using IANA's special-purpose address registries.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};

const fn v4(octets: [u8; 4], bits: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::from_bits(u32::from_be_bytes(octets)), bits)
}

const fn v6(first: u16, second: u16, bits: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(first, second, 0, 0, 0, 0, 0, 0), bits)
}

const SPECIAL_V4: [Ipv4Net; 15] = [
    v4([0, 0, 0, 0], 8),        // This network
    v4([10, 0, 0, 0], 8),       // Private
    v4([100, 64, 0, 0], 10),    // Carriers' NAT
    v4([127, 0, 0, 0], 8),      // Loopback
    v4([168, 63, 129, 16], 32), // Azure's host agent, which only a tenant can reach
    v4([169, 254, 0, 0], 16),   // Link-local, with clouds' metadata
    v4([172, 16, 0, 0], 12),    // Private
    v4([192, 0, 0, 0], 24),     // Protocol assignments
    v4([192, 0, 2, 0], 24),     // Documentation
    v4([192, 88, 99, 0], 24),   // 6to4 relays
    v4([192, 168, 0, 0], 16),   // Private
    v4([198, 18, 0, 0], 15),    // Benchmarks
    v4([198, 51, 100, 0], 24),  // Documentation
    v4([203, 0, 113, 0], 24),   // Documentation
    v4([224, 0, 0, 0], 3),      // Multicast, reserved and broadcast
];

const GLOBAL_UNICAST: Ipv6Net = v6(0x2000, 0, 3);
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);
const SPECIAL_V6: [Ipv6Net; 4] = [
    v6(0x2001, 0, 23),     // Protocol assignments, with Teredo
    v6(0x2001, 0xdb8, 32), // Documentation
    v6(0x2002, 0, 16),     // 6to4
    v6(0x3fff, 0, 20),     // Documentation
];

/// Returns true if an IP address is on the public internet. Pass this function to
/// [`address_filter`](crate::TransportBuilder::address_filter) to prevent SSRF.
///
/// Loopback, private, link-local, multicast and reserved addresses are not public. An IPv4-mapped IPv6
/// address, or one with the well-known NAT64 prefix, is judged by the IPv4 address inside it. Tunnel
/// addresses (6to4 and Teredo) are not public.
pub fn is_public_address(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !SPECIAL_V4.iter().any(|special| special.contains(&address)),
        IpAddr::V6(address) if NAT64.contains(&address) => {
            let [.., a, b, c, d] = address.octets();
            is_public_address([a, b, c, d].into())
        }
        IpAddr::V6(address) => {
            GLOBAL_UNICAST.contains(&address)
                && !SPECIAL_V6.iter().any(|special| special.contains(&address))
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_range_ends_where_it_should() {
        let special = "0.255.255.255 10.0.0.0 100.127.255.255 127.0.0.1 168.63.129.16 169.254.0.0 \
            172.31.255.255 192.0.0.192 192.0.2.1 192.88.99.1 192.168.0.0 198.19.255.255 198.51.100.1 \
            203.0.113.1 224.0.0.0 255.255.255.255 :: ::1 ::808:808 ::ffff:10.0.0.1 ::ffff:0:a00:1 \
            64:ff9b::a00:1 64:ff9b:1::808:808 100:: 2001::1 2001:db8::1 2002:808:808:: 3fff::1 5f00::1 \
            fc00:: fd00::1 fe80::1 fec0::1 ff02::1";
        let public = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 \
            172.32.0.0 192.169.0.0 198.20.0.0 223.255.255.255 ::ffff:8.8.8.8 64:ff9b::808:808 \
            2001:200:: 2001:4860::1 2003::1 2606:4700::1";
        for (list, wanted) in [(special, false), (public, true)] {
            for address in list.split_whitespace() {
                assert_eq!(super::is_public_address(address.parse().unwrap()), wanted, "{address}");
            }
        }
    }
}
