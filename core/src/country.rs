//! Country codes.

/// Whether `stated`, in two or three letters, is the country that a certificate gives in two.
pub fn is_same_country(stated: &str, alpha2: &str) -> bool {
    let is_user_assigned = matches!(
        stated.as_bytes(),
        [b'A', b'A', _] | [b'Q', b'M'..=b'Z', _] | [b'X', _, _] | [b'Z', b'Z', _]
    );
    stated == alpha2
        || iso3166::Country::from_alpha3(stated)
            .is_some_and(|country| country.data().alpha2 == alpha2)
        || is_user_assigned && stated.get(..2) == Some(alpha2)
}

/// Whether ISO 3166-1 gives these two capitals to a country.
pub fn is_assigned_country(alpha2: &str) -> bool {
    iso3166::Country::from_alpha2(alpha2).is_some()
}
