//! Certificates and CRLs in stored records: their DER, as base64 text.

use mdoc_core::encoding::{base64, from_any_base64};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Certificate, Crl};

impl Serialize for Certificate {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        base64(self.der()).serialize(out)
    }
}

impl<'de> Deserialize<'de> for Certificate {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::from_der(&der(input)?).map_err(Error::custom)
    }
}

impl Serialize for Crl {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        base64(self.der()).serialize(out)
    }
}

impl<'de> Deserialize<'de> for Crl {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::from_der(&der(input)?).map_err(Error::custom)
    }
}

fn der<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<u8>, D::Error> {
    from_any_base64(&String::deserialize(input)?).ok_or_else(|| Error::custom("not base64"))
}
