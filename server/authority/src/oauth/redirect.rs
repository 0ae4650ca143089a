//! Redirect addresses (RFC 9700, 2.1; RFC 8252, 7).

use url::Url;

/// HTTPS, plain HTTP on loopback, or an app's own reverse-domain scheme.
pub fn may_be_registered(uri: &str) -> bool {
    is_safe(uri, |scheme| scheme.contains('.'))
}

/// Wallets also have schemes like `eudi-openid4ci`.
pub fn may_be_a_wallets(uri: &str) -> bool {
    uri.len() <= MAX_WALLET_BYTES && is_safe(uri, |scheme| !BROWSER_SCHEMES.contains(&scheme))
}

fn is_safe(uri: &str, is_an_apps: fn(&str) -> bool) -> bool {
    let is_plain_text = uri.len() <= MAX_BYTES
        && uri.bytes().all(|byte| byte.is_ascii_graphic() && !b"\\#*".contains(&byte));
    is_plain_text
        && Url::parse(uri).is_ok_and(|url| {
            let has_user = !url.username().is_empty() || url.password().is_some();
            !has_user
                && (uri.starts_with("https://") || is_loopback(uri) || is_an_apps(url.scheme()))
        })
}

/// Text for text, except for the port on loopback, which a native app learns only when it runs.
pub fn matches(registered: &str, given: &str) -> bool {
    registered == given
        || without_loopback_port(registered)
            .is_some_and(|rest| Some(rest) == without_loopback_port(given))
}

pub fn is_loopback(uri: &str) -> bool {
    without_loopback_port(uri).is_some()
}

/// Adds to the address without touching what is there.
pub fn with_parameters<'a>(
    uri: &str,
    parameters: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> String {
    let query =
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
    format!("{uri}{}{query}", if uri.contains('?') { '&' } else { '?' })
}

fn without_loopback_port(uri: &str) -> Option<(&str, &str)> {
    let (origin, rest) =
        LOOPBACK.into_iter().find_map(|origin| Some((origin, uri.strip_prefix(origin)?)))?;
    let (port, path) = rest.split_at_checked(rest.find(['/', '?']).unwrap_or(rest.len()))?;
    let is_port = |digits: &str| {
        digits.bytes().all(|byte| byte.is_ascii_digit()) && digits.parse::<u16>().is_ok()
    };
    (port.is_empty() || port.strip_prefix(':').is_some_and(is_port)).then_some((origin, path))
}

const LOOPBACK: [&str; 3] = ["http://127.0.0.1", "http://[::1]", "http://localhost"];
const MAX_BYTES: usize = 1000;
/// It travels in a cookie.
const MAX_WALLET_BYTES: usize = 500;
const BROWSER_SCHEMES: [&str; 13] = [
    "about",
    "blob",
    "data",
    "file",
    "filesystem",
    "ftp",
    "http",
    "https",
    "javascript",
    "vbscript",
    "view-source",
    "ws",
    "wss",
];

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_wallets_address_has_at_most_500_bytes() {
        let address = |bytes: usize| format!("{:x<bytes$}", "https://wallet.example.com/");
        assert!(may_be_a_wallets(&address(500)) && !may_be_a_wallets(&address(501)));
    }

    proptest! {
        #[test]
        fn whatever_passes_for_loopback_leads_there(tail in r"[:@./\\?#0-9a-c]{0,10}") {
            let given = format!("http://127.0.0.1{tail}");
            if is_loopback(&given) {
                prop_assert_eq!(Url::parse(&given).unwrap().host_str().map(str::to_owned), Some("127.0.0.1".into()));
            }
        }
    }
}
