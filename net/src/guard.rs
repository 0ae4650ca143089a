//! Keeps a scanned code or a certificate from steering us into a private network.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use url::{Host, Url};

use crate::NetError;

/// Decides which addresses may be connected to. By default only public ones may.
#[derive(Clone)]
pub struct AddressGuard {
    allowed: Vec<IpNet>,
    resolver: Arc<dyn Resolver>,
}

impl AddressGuard {
    /// Allows every address, for URLs that the operator gave.
    pub fn open() -> Self {
        Self { allowed: networks(&["0.0.0.0/0", "::/0"]).collect(), ..Self::default() }
    }

    /// Also allows this machine's own addresses.
    pub fn allow_loopback(&mut self) {
        self.allowed.extend(networks(&["127.0.0.0/8", "::1/128"]));
    }

    /// Also allows an address, or a network such as `10.1.0.0/16`.
    pub fn allow(&mut self, network: &str) -> Result<(), NetError> {
        let parsed = network.parse().or_else(|_| network.parse::<IpAddr>().map(IpNet::from));
        let parsed = parsed
            .map_err(|_| NetError::url(network, "not an address or a network like 10.1.0.0/16"))?;
        self.allow_network(parsed);
        Ok(())
    }

    /// The same, for one that has been read already.
    pub fn allow_network(&mut self, network: IpNet) {
        self.allowed.push(network);
    }

    /// Takes back every network that was allowed.
    pub fn allow_only_public(&mut self) {
        self.allowed.clear();
    }

    /// The networks that are allowed beside the public ones.
    pub fn allowed(&self) -> &[IpNet] {
        &self.allowed
    }

    /// Looks names up through `resolver` in place of the system's.
    pub fn resolve_with(&mut self, resolver: Arc<dyn Resolver>) {
        self.resolver = resolver;
    }

    /// The allowed addresses of a URL's host. The caller connects to these and to no name, so a
    /// second look-up cannot give another answer.
    pub async fn addresses(&self, url: &Url) -> Result<Vec<SocketAddr>, NetError> {
        let host = url.host_str().unwrap_or_default();
        let port = url.port_or_known_default().unwrap_or(0);
        let unreachable = |cause: String| NetError::Unreachable { host: host.to_owned(), cause };
        let found = match url.host() {
            Some(Host::Ipv4(address)) => vec![address.into()],
            Some(Host::Ipv6(address)) => vec![address.into()],
            _ => {
                self.resolver.resolve(host).await.map_err(|error| unreachable(error.to_string()))?
            }
        };
        let (allowed, refused): (Vec<IpAddr>, _) =
            found.into_iter().partition(|&a| self.permits(a));
        match (allowed.is_empty(), refused.first()) {
            (false, _) => Ok(allowed.into_iter().map(|address| (address, port).into()).collect()),
            (true, Some(&address)) => {
                Err(NetError::AddressRefused { host: host.to_owned(), address })
            }
            (true, None) => Err(unreachable("the name has no address".into())),
        }
    }

    /// Behind a proxy it is the proxy that looks a name up, and its answer cannot be seen. So this
    /// refuses only what is known here to be non-public, and lets a name pass that is not known here.
    pub(crate) async fn check_for_proxy(&self, url: &Url) -> Result<(), NetError> {
        let host = url.host_str().unwrap_or_default().to_owned();
        let found: Vec<IpAddr> = match url.host() {
            Some(Host::Ipv4(address)) => vec![address.into()],
            Some(Host::Ipv6(address)) => vec![address.into()],
            _ if is_localhost(&host) => vec![Ipv4Addr::LOCALHOST.into()],
            _ => {
                let lookup = self.resolver.resolve(&host);
                let found = tokio::time::timeout(LOOKUP_TIME_BEHIND_PROXY, lookup).await;
                found.ok().and_then(Result::ok).unwrap_or_default()
            }
        };
        let refused = found.into_iter().find(|address| !self.permits(*address));
        refused.map_or(Ok(()), |address| Err(NetError::AddressRefused { host, address }))
    }

    /// For the proxy's own address, which the program's owner chose.
    pub(crate) fn opened(&self) -> Self {
        Self { resolver: Arc::clone(&self.resolver), ..Self::open() }
    }

    fn permits(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        is_public(address) || self.allowed.iter().any(|network| network.contains(&address))
    }
}

impl Default for AddressGuard {
    fn default() -> Self {
        Self { allowed: Vec::new(), resolver: Arc::new(SystemResolver) }
    }
}

/// Turns a host name into addresses.
pub trait Resolver: Send + Sync {
    /// Looks up `host`.
    fn resolve<'a>(&'a self, host: &'a str) -> Lookup<'a>;
}

type Lookup<'a> = Pin<Box<dyn Future<Output = io::Result<Vec<IpAddr>>> + Send + 'a>>;

struct SystemResolver;

impl Resolver for SystemResolver {
    fn resolve<'a>(&'a self, host: &'a str) -> Lookup<'a> {
        Box::pin(
            async move { Ok(tokio::net::lookup_host((host, 0)).await?.map(|a| a.ip()).collect()) },
        )
    }
}

/// RFC 6761.
pub(crate) fn is_localhost(name: &str) -> bool {
    name.trim_end_matches('.').rsplit('.').next() == Some("localhost")
}

fn is_public(address: IpAddr) -> bool {
    let is_in = |list: &[&str]| networks(list).any(|network| network.contains(&address));
    match address {
        IpAddr::V4(_) => !is_in(SPECIAL_V4),
        // NAT64 leads to the IPv4 address in the last four bytes.
        IpAddr::V6(v6) if is_in(&["64:ff9b::/96"]) => {
            is_public(Ipv4Addr::from(v6.to_bits() as u32).into())
        }
        IpAddr::V6(_) => is_in(&["2000::/3"]) && !is_in(SPECIAL_V6),
    }
}

fn networks<'a>(list: &'a [&str]) -> impl Iterator<Item = IpNet> + 'a {
    list.iter().filter_map(|network| network.parse().ok())
}

/// A network that has a proxy often leaves questions about public names unanswered.
const LOOKUP_TIME_BEHIND_PROXY: Duration = Duration::from_secs(1);
/// What IANA's special-purpose registries mark as not globally reachable, with multicast and the
/// tunnels that embed another address.
const SPECIAL_V4: &[&str] = &[
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
];
const SPECIAL_V6: &[&str] = &["2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20"];

#[cfg(test)]
mod tests {
    use super::*;

    /// Answers `a-b-c-d` with the address a.b.c.d. These tests only ask the guard: they never connect.
    struct Stub;

    impl Resolver for Stub {
        fn resolve<'a>(&'a self, host: &'a str) -> Lookup<'a> {
            let addresses =
                host.split('.').filter_map(|label| label.replace('-', ".").parse().ok());
            Box::pin(async move { Ok(addresses.collect()) })
        }
    }

    async fn allowed(guard: &AddressGuard, host: &str) -> Result<Vec<String>, NetError> {
        let mut guard = guard.clone();
        guard.resolve_with(Arc::new(Stub));
        let addresses = guard.addresses(&format!("https://{host}/").parse().unwrap()).await?;
        Ok(addresses.iter().map(|address| address.ip().to_string()).collect())
    }

    #[tokio::test]
    async fn non_public_addresses_are_refused_by_name_or_in_any_spelling() {
        let hosts = "127-0-0-1.test 10-1-2-3.test 169-254-0-9.test 100-64-0-1.test 172-31-0-1.test \
            192-168-0-1.test 0.0.0.0 0x7f.1 2130706433 239.0.0.1 255.255.255.255 [::] [::1] [fe80::1] \
            [fd00::1] [::ffff:10.0.0.1] [64:ff9b::a00:1] [2002:a00:1::] [ff02::1]";
        for host in hosts.split(' ') {
            let outcome = allowed(&AddressGuard::default(), host).await;
            assert!(matches!(outcome, Err(NetError::AddressRefused { .. })), "{host}: {outcome:?}");
        }
    }

    #[tokio::test]
    async fn behind_a_proxy_only_what_is_known_to_be_non_public_is_refused() {
        let mut guard = AddressGuard::default();
        guard.resolve_with(Arc::new(Stub));
        let refused =
            "10.0.0.1 [fd00::1] localhost a.localhost. 10-0-0-1.test 11-0-0-1.10-0-0-1.test";
        for (hosts, is_allowed) in [(refused, false), ("11.0.0.1 11-0-0-1.test unknown.test", true)]
        {
            for host in hosts.split(' ') {
                let url = format!("https://{host}/").parse().unwrap();
                assert_eq!(guard.check_for_proxy(&url).await.is_ok(), is_allowed, "{host}");
            }
        }
    }

    #[tokio::test]
    async fn only_the_public_or_allowed_addresses_of_a_name_are_used() {
        let mut guard = AddressGuard::default();
        let host = "127-0-0-1.10-1-2-3.10-2-0-1.11-0-0-1.test";
        assert_eq!(allowed(&guard, host).await.unwrap(), ["11.0.0.1"]);
        guard.allow_loopback();
        guard.allow("10.1.0.0/16").unwrap();
        assert_eq!(allowed(&guard, host).await.unwrap(), ["127.0.0.1", "10.1.2.3", "11.0.0.1"]);
    }
}
