//! A verified document, and its typed answers.

use std::sync::Arc;

use mdoc_client::{Date, Driving, Revocation, Status, VerifiedDocument};

uniffi::custom_type!(Date, String, {
    remote,
    try_lift: |text| Ok(text.parse()?),
    lower: |date| date.to_string(),
});

/// Data that a trusted authority signed. An element that is absent was withheld or not asked for, which is never a "no".
#[derive(uniffi::Object)]
pub struct Document {
    verified: VerifiedDocument,
    /// Those of the exchange.
    warnings: Vec<String>,
    /// When it was verified.
    today: Date,
}

/// Whether the holder may drive vehicles of a category.
#[derive(uniffi::Record)]
pub struct DrivingAnswer {
    /// Absent if the licence's categories were withheld.
    pub allowed: Option<bool>,
    /// The conditions, if it is allowed.
    pub restrictions: Vec<Restriction>,
}

/// A condition on a category, in the issuer's own codes.
#[derive(uniffi::Record)]
pub struct Restriction {
    pub code: String,
    pub sign: Option<String>,
    pub value: Option<String>,
}

#[uniffi::export]
impl Document {
    pub fn doc_type(&self) -> String {
        self.verified.doc_type().into()
    }

    /// The name of the root that vouches for it.
    pub fn authority(&self) -> String {
        self.verified.authority().name.clone()
    }

    pub fn family_name(&self) -> Option<String> {
        self.verified.family_name().map(Into::into)
    }

    pub fn given_name(&self) -> Option<String> {
        self.verified.given_name().map(Into::into)
    }

    pub fn birth_date(&self) -> Option<Date> {
        self.verified.birth_date()
    }

    pub fn document_number(&self) -> Option<String> {
        self.verified.document_number().map(Into::into)
    }

    pub fn expiry_date(&self) -> Option<Date> {
        self.verified.expiry_date()
    }

    /// The picture's file.
    pub fn portrait(&self) -> Option<Vec<u8>> {
        self.verified.portrait()
    }

    /// What its age statements say of an age.
    pub fn is_over(&self, age: u8) -> Option<bool> {
        self.verified.is_over(age)
    }

    /// For a category such as `B`, on that day or else on the day on which it was verified.
    #[uniffi::method(default(on = None))]
    pub fn may_drive(&self, category: &str, on: Option<Date>) -> DrivingAnswer {
        let (allowed, restrictions) =
            match self.verified.may_drive(category, on.unwrap_or(self.today)) {
                Driving::Allowed { restrictions } => (Some(true), restrictions),
                Driving::NotAllowed => (Some(false), Vec::new()),
                _ => (None, Vec::new()),
            };
        let restrictions = restrictions.into_iter().map(|each| Restriction {
            code: each.code,
            sign: each.sign,
            value: each.value,
        });
        DrivingAnswer { allowed, restrictions: restrictions.collect() }
    }

    /// Whether the presenter proved that they have the holder's key. If not, compare the portrait.
    pub fn has_holder_binding(&self) -> bool {
        self.verified.has_holder_binding()
    }

    /// Whether a CRL cleared its signer, and every status list that it names cleared it.
    pub fn is_revocation_checked(&self) -> bool {
        self.verified.revocation() == Revocation::Good
            && self.verified.status() != Status::NotChecked
    }

    /// Oddities that did not stop verification.
    pub fn warnings(&self) -> Vec<String> {
        [self.verified.warnings(), &self.warnings].concat()
    }

    /// All of it, as `mdoc-client verify --json` gives a document.
    pub fn to_json(&self) -> String {
        serde_json::json!(self.verified).to_string()
    }
}

impl Document {
    pub fn all(
        verified: Vec<VerifiedDocument>,
        warnings: &[String],
        today: Date,
    ) -> Vec<Arc<Self>> {
        let wrap = |verified| Arc::new(Self { verified, warnings: warnings.into(), today });
        verified.into_iter().map(wrap).collect()
    }
}
