//! Which proxy an address is reached through, if any.

use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use mdoc_core::encoding::base64;
use mdoc_kit::files;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use url::{Host, Url};

use crate::NetError;
use crate::guard::is_localhost;

/// An HTTP proxy, and the hosts that are reached without it. The default is no proxy.
///
/// HTTPS passes through a `CONNECT` tunnel, so the proxy learns the host and the port, and can
/// neither read nor change what is sent.
#[derive(Clone, Default, PartialEq)]
pub struct Proxy(pub(crate) Rules);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rules {
    /// These are read when they are needed, so that a variable which we cannot use breaks nothing else.
    for_http: Option<String>,
    for_https: Option<String>,
    password: Option<String>,
    exceptions: Vec<String>,
}

/// The proxy for one connection.
pub(crate) struct Hop {
    /// Without the user and the password.
    pub url: Url,
    pub authorization: Option<String>,
}

impl Proxy {
    /// The proxy at `http://[USER[:PASSWORD]@]HOST[:PORT]`, or `https://…`, for every host.
    pub fn new(url: &str) -> Result<Self, NetError> {
        Hop::read(url, None)?;
        let url = Some(url.to_owned());
        Ok(Self(Rules { for_http: url.clone(), for_https: url, ..Rules::default() }))
    }

    /// What `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY` say, in either case. Loopback is reached directly.
    pub fn from_environment() -> Self {
        Self::from_variables(|name| std::env::var(name).ok())
    }

    /// The password of the URL's user, as it is, without percent-encoding.
    #[must_use]
    pub fn password(self, password: &str) -> Self {
        Self(Rules { password: Some(password.into()), ..self.0 })
    }

    /// Reaches these directly. As in `NO_PROXY`, commas part domains, addresses and networks, each
    /// perhaps with a port; a domain stands for its subdomains too, and `*` for everything.
    #[must_use]
    pub fn except(mut self, hosts: &str) -> Self {
        let entries = hosts.split([',', ' ']).filter(|entry| !entry.is_empty());
        self.0.exceptions.extend(entries.map(str::to_ascii_lowercase));
        self
    }

    /// Whether this address is reached through a proxy.
    #[doc(hidden)]
    pub fn applies_to(&self, url: &Url) -> bool {
        !matches!(self.hop_to(url), Ok(None))
    }

    pub(crate) fn hop_to(&self, url: &Url) -> Result<Option<Hop>, NetError> {
        let Rules { for_http, for_https, password, exceptions } = &self.0;
        let proxy = if url.scheme() == "https" { for_https } else { for_http };
        let proxy = proxy.as_ref().filter(|_| !exceptions.iter().any(|entry| covers(entry, url)));
        proxy.map(|proxy| Hop::read(proxy, password.as_deref())).transpose()
    }

    #[cfg(feature = "command")]
    pub(crate) fn has_password_in(url: &str) -> bool {
        parse(url).is_ok_and(|url| url.password().is_some())
    }

    fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Self {
        let set = |name: &str| variable(name).filter(|value| !value.trim().is_empty());
        // Under CGI, a request's `Proxy` header arrives as HTTP_PROXY.
        let upper_http = || set("HTTP_PROXY").filter(|_| variable("REQUEST_METHOD").is_none());
        let rules = Rules {
            for_http: set("http_proxy").or_else(upper_http),
            for_https: set("https_proxy").or_else(|| set("HTTPS_PROXY")),
            ..Rules::default()
        };
        let exceptions = set("no_proxy").or_else(|| set("NO_PROXY")).unwrap_or_default();
        Self(rules).except("localhost,127.0.0.0/8,::1").except(&exceptions)
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let hop = self.0.for_https.as_ref().and_then(|url| Hop::read(url, None).ok());
        f.debug_tuple("Proxy").field(&hop.map(|hop| hop.url.to_string())).finish()
    }
}

impl Hop {
    fn read(text: &str, password: Option<&str>) -> Result<Self, NetError> {
        let mut url = parse(text)?;
        let decoded = |text: &str| percent_decode_str(text).collect::<Vec<u8>>();
        let password = password.map(Into::into).or(url.password().map(decoded));
        let authorization = match (url.username(), password) {
            ("", None) => None,
            ("", Some(_)) => {
                return Err(bad_url("with a password it needs a user: http://USER@HOST"));
            }
            (user, password) => {
                let pair = [decoded(user), password.unwrap_or_default()].join(&b':');
                Some(format!("Basic {}", base64(pair)))
            }
        };
        let _ = url.set_username("").and(url.set_password(None));
        Ok(Self { url, authorization })
    }
}

fn parse(text: &str) -> Result<Url, NetError> {
    let text = text.trim();
    let whole = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    match Url::parse(&whole).map_err(bad_url)? {
        url if !matches!(url.scheme(), "http" | "https") => {
            Err(bad_url("only http and https proxies are supported"))
        }
        url if url.path() != "/" || url.query().or(url.fragment()).is_some() => {
            Err(bad_url("it has no path, and a / ? or # in a password must be percent-encoded"))
        }
        url => Ok(url),
    }
}

/// The URL is not quoted, since it may hold a password.
fn bad_url(why: impl fmt::Display) -> NetError {
    NetError::Url { url: "of the proxy".into(), why: why.to_string() }
}

fn covers(entry: &str, url: &Url) -> bool {
    let with_port =
        entry.rsplit_once(':').filter(|(host, _)| host.ends_with(']') || !host.contains(':'));
    let (pattern, port) = with_port.map_or((entry, None), |(host, port)| (host, Some(port)));
    if port.is_some_and(|port| port.parse().ok() != url.port_or_known_default()) {
        return false;
    }
    let pattern = pattern.trim_matches(['[', ']']);
    let has_address = |address: IpAddr| {
        let network = pattern.parse().or_else(|_| pattern.parse::<IpAddr>().map(IpNet::from));
        network.is_ok_and(|network: IpNet| network.contains(&address.to_canonical()))
    };
    match url.host() {
        _ if pattern == "*" => true,
        Some(Host::Ipv4(address)) => has_address(address.into()),
        Some(Host::Ipv6(address)) => has_address(address.into()),
        Some(Host::Domain(name)) if pattern == "localhost" => is_localhost(name),
        Some(Host::Domain(name)) => {
            let domain = pattern.trim_start_matches('*').trim_matches('.');
            let rest = name.trim_end_matches('.').strip_suffix(domain);
            rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        }
        None => false,
    }
}

/// A service's `[network]` table.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProxySettings {
    proxy: Option<String>,
    /// Its first line is the password of the URL's user.
    pub proxy_password_file: Option<PathBuf>,
    no_proxy: Vec<String>,
}

impl ProxySettings {
    /// A relative path starts at `folder`.
    pub fn open(&self, folder: &Path) -> Result<Proxy, String> {
        let Some(url) = &self.proxy else {
            return match self.proxy_password_file {
                Some(_) => Err("network.proxy_password_file needs network.proxy".into()),
                None => Ok(Proxy::default()),
            };
        };
        let file = self.proxy_password_file.as_ref().map(|file| folder.join(file));
        let password = file.as_deref().map(files::read_secret).transpose();
        let password = password.map_err(|error| format!("network.proxy_password_file: {error}"))?;
        let password = password.as_deref().map(String::as_str);
        let proxy = Hop::read(url, password).and_then(|_| Proxy::new(url));
        let proxy = proxy.map_err(|error| format!("network.proxy: {error}"))?;
        Ok(password.into_iter().fold(proxy, Proxy::password).except(&self.no_proxy.join(",")))
    }
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn with_variables(variables: &[(&str, &str)]) -> Proxy {
        Proxy::from_variables(|name| Some(variables.iter().find(|it| it.0 == name)?.1.into()))
    }

    fn hop(proxy: &Proxy, url: &str) -> Option<String> {
        proxy.hop_to(&url.parse().unwrap()).unwrap().map(|hop| hop.url.authority().into())
    }

    #[test]
    fn the_environment_names_a_proxy_for_each_scheme_and_none_for_loopback() {
        let proxy = with_variables(&[
            ("HTTPS_PROXY", "upper:1"),
            ("https_proxy", "lower:2"),
            ("HTTP_PROXY", "http://plain:3/"),
        ]);
        assert_eq!(hop(&proxy, "https://a.example").unwrap(), "lower:2");
        assert_eq!(hop(&proxy, "http://a.example").unwrap(), "plain:3");
        for host in ["localhost", "a.localhost.", "127.8.0.1", "[::1]", "[::ffff:127.0.0.1]"] {
            assert_eq!(hop(&proxy, &format!("https://{host}:8443")), None, "{host}");
        }
        assert!(hop(&Proxy::new("given:1").unwrap(), "https://localhost").is_some());
    }

    #[test]
    fn a_header_that_cgi_has_made_a_variable_names_no_proxy() {
        let proxy = with_variables(&[("HTTP_PROXY", "theirs:1"), ("REQUEST_METHOD", "GET")]);
        assert_eq!(hop(&proxy, "http://a.example"), None);
    }

    #[test]
    fn exceptions_cover_subdomains_networks_and_ports() {
        let list =
            "A.example, .b.example,*.c.example,d.example:8443,10.1.0.0/16,fd00::1,[fd00::2]:443";
        let proxy = with_variables(&[("HTTPS_PROXY", "proxy:1"), ("NO_PROXY", list)]);
        let direct = "a.example x.a.example. b.example x.c.example d.example:8443 10.1.2.3 [fd00::1] [fd00::2]";
        let proxied = "xa.example a.example.org d.example 10.2.0.1 [fd00::2]:8443";
        for (hosts, is_proxied) in [(direct, false), (proxied, true)] {
            for host in hosts.split(' ') {
                assert_eq!(hop(&proxy, &format!("https://{host}")).is_some(), is_proxied, "{host}");
            }
        }
        assert_eq!(hop(&proxy.except("*"), "https://any.example"), None);
    }

    #[test]
    fn a_password_is_decoded_and_never_shown() {
        let target = "https://a.example".parse().unwrap();
        let sent = |proxy: Proxy| proxy.hop_to(&target).unwrap().unwrap().authorization.unwrap();
        let proxy = Proxy::new("http://corp%5Cann:p%40ss@proxy:3128").unwrap();
        assert_eq!(format!("{proxy:?}"), r#"Proxy(Some("http://proxy:3128/"))"#);
        assert_eq!(sent(proxy.clone()), format!("Basic {}", base64(r"corp\ann:p@ss")));
        assert_eq!(sent(proxy.password("a%40")), format!("Basic {}", base64(r"corp\ann:a%40")));
        for bad in [
            "socks5://ann:secret@proxy",
            "ann:secret@proxy:port",
            "ann:1/secret@proxy",
            ":secret@proxy",
        ] {
            assert!(!Proxy::new(bad).unwrap_err().to_string().contains("secret"), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_password_arrives_as_it_was(password in ".+") {
            let encoded = utf8_percent_encode(&password, NON_ALPHANUMERIC);
            let hop = Hop::read(&format!("http://ann:{encoded}@proxy:1"), None).unwrap();
            let expected = format!("Basic {}", base64(format!("ann:{password}")));
            prop_assert_eq!((hop.authorization, hop.url.as_str()), (Some(expected), "http://proxy:1/"));
        }

        #[test]
        fn no_exception_but_the_star_covers_a_host_that_it_does_not_name(list in r"[ab0-9.:/\[\], é]{0,24}") {
            let proxy = Proxy::new("proxy:1").unwrap().except(&list);
            prop_assert!(hop(&proxy, "https://z.example").is_some());
        }
    }
}
