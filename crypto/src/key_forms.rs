//! Public keys as JWK and as `COSE_Key`.

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{base64url, from_any_base64, quoted};
use serde_json::{Map, Value as Json};

use crate::public_key::uncompress;
use crate::{Curve, KeyError, PublicKey};

impl PublicKey {
    /// Reads a public JWK. Brainpool curves go by their usual names, or as `BP-256` and so on.
    pub fn from_jwk(jwk: &Json) -> Result<Self, KeyError> {
        if ["d", "k"].iter().any(|private| jwk.get(private).is_some()) {
            return Err(KeyError::PrivatePart);
        }
        let text = |name| jwk.get(name).and_then(Json::as_str);
        let (Some(kind), Some(name)) = (text("kty"), text("crv")) else {
            return Err(KeyError::other(
                "not the JWK of an elliptic-curve key, which has kty and crv",
            ));
        };
        let is_named =
            |curve: Curve| curve.name().eq_ignore_ascii_case(name) || jwk_name(curve) == name;
        let curve = Curve::known().find(|&curve| is_named(curve) && key_type(curve) == kind);
        let curve =
            curve.ok_or_else(|| KeyError::Unsupported(quoted(&format!("{kind} {name}"))))?;
        let coordinate = |name| text(name).and_then(from_any_base64);
        Self::from_coordinates(curve, coordinate("x").as_deref(), coordinate("y").as_deref())
    }

    /// The JWK members `kty`, `crv`, `x` and `y`. JOSE has no names for brainpool, which gets its usual ones.
    pub fn to_jwk(&self) -> Option<Map<String, Json>> {
        let curve = self.curve()?;
        let (x, y) = self.coordinates()?;
        let members = [
            ("kty", Some(key_type(curve).to_owned())),
            ("crv", Some(jwk_name(curve))),
            ("x", Some(base64url(x))),
            ("y", y.map(base64url)),
        ];
        Some(members.into_iter().filter_map(|(k, v)| Some((k.to_owned(), v?.into()))).collect())
    }

    /// Reads a public `COSE_Key`, whose point may be compressed.
    pub fn from_cose_key(key: &Cbor) -> Result<Self, KeyError> {
        if cbor::member(key, -4).is_some() {
            return Err(KeyError::PrivatePart);
        }
        let number = |label: i8| cbor::member(key, label).and_then(cbor::integer::<i64>);
        let is_of_its_type =
            |curve: &Curve| number(1) == Some(if curve.hash().is_some() { 2 } else { 1 });
        let curve = number(-1).and_then(Curve::from_cose_id).filter(is_of_its_type);
        let curve = curve.ok_or_else(|| KeyError::other("not the COSE_Key of a known curve"))?;
        let coordinate = |label: i8| cbor::member(key, label)?.as_bytes().map(Vec::as_slice);
        match (coordinate(-2), cbor::member(key, -3)) {
            (Some(x), Some(&Cbor::Bool(is_odd))) => {
                let point = uncompress(curve, &[&[2 + u8::from(is_odd)], x].concat());
                Self::from_point(curve, &point.ok_or(KeyError::NotOnCurve(curve))?)
            }
            (x, _) => Self::from_coordinates(curve, x, coordinate(-3)),
        }
    }

    /// The key as a `COSE_Key`.
    pub fn to_cose_key(&self) -> Option<Cbor> {
        let (x, y) = self.coordinates()?;
        Some(cbor::map([
            (1, Some(if y.is_some() { 2 } else { 1 }.into())),
            (-1, Some(self.curve()?.cose_id().into())),
            (-2, Some(x.into())),
            (-3, y.map(Into::into)),
        ]))
    }

    fn from_coordinates(
        curve: Curve,
        x: Option<&[u8]>,
        y: Option<&[u8]>,
    ) -> Result<Self, KeyError> {
        match (x.filter(|x| x.len() == curve.width()), y, curve.hash()) {
            (Some(x), Some(y), Some(_)) => Self::from_point(curve, &[&[4], x, y].concat()),
            (Some(x), None, None) => Self::from_point(curve, x),
            _ => Err(KeyError::NotOnCurve(curve)),
        }
    }

    fn coordinates(&self) -> Option<(&[u8], Option<&[u8]>)> {
        let curve = self.curve()?;
        if curve.hash().is_none() {
            return Some((self.point(), None));
        }
        let (x, y) = self.point().strip_prefix(&[4])?.split_at_checked(curve.width())?;
        Some((x, Some(y)))
    }
}

fn key_type(curve: Curve) -> &'static str {
    if curve.hash().is_some() { "EC" } else { "OKP" }
}

/// JOSE has no names for the brainpool curves; these are those of ISO/IEC TS 18013-7.
fn jwk_name(curve: Curve) -> String {
    let bits = curve.name().strip_prefix("brainpoolP").and_then(|rest| rest.strip_suffix("r1"));
    bits.map_or_else(|| curve.name().to_owned(), |bits| format!("BP-{bits}"))
}
