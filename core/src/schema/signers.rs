//! Who may sign a document type.

use super::SchemaError;

/// What a document type demands of the certificates that sign it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SignerRules {
    purposes: Vec<String>,
    intermediates: bool,
}

impl SignerRules {
    /// The extended key usages, as dotted identifiers, of which a document signer needs one.
    pub fn purposes(&self) -> &[String] {
        &self.purposes
    }

    /// Whether a certificate with these extended key usages is a document signer of this type.
    pub fn accepts(&self, purposes: &[String]) -> bool {
        purposes.iter().any(|purpose| self.purposes.contains(purpose))
    }

    /// Whether a CA may stand between the root and a signer.
    pub fn allows_intermediates(&self) -> bool {
        self.intermediates
    }

    /// The strictest rules under which a signer with these purposes is one.
    #[doc(hidden)]
    pub fn of_purposes(purposes: &[String]) -> Self {
        Self { purposes: purposes.to_vec(), intermediates: false }
    }

    /// What a schema file leaves out is as strict as the driving licence.
    pub(super) fn read(
        purposes: Option<&[String]>,
        intermediates: Option<bool>,
    ) -> Result<Self, SchemaError> {
        let purposes = purposes.map_or_else(|| Self::default().purposes, <[String]>::to_vec);
        if purposes.is_empty() {
            return Err(SchemaError::new("signer_purposes is empty, so nobody could sign"));
        }
        purposes.iter().try_for_each(|purpose| check_purpose(purpose))?;
        Ok(Self { purposes, intermediates: intermediates.unwrap_or(false) })
    }
}

/// The driving licence's rules, which also hold for a type that has no schema.
impl Default for SignerRules {
    fn default() -> Self {
        Self { purposes: LICENCE_PURPOSES.map(Into::into).to_vec(), intermediates: false }
    }
}

/// Purposes are compared as text, so each has one spelling.
fn check_purpose(purpose: &str) -> Result<(), SchemaError> {
    let is_arc = |arc: &str| arc.parse::<u128>().is_ok_and(|number| number.to_string() == arc);
    let has_first_arc = matches!(purpose.split_once('.'), Some(("0" | "1" | "2", _)));
    let rule = if !has_first_arc || !purpose.split('.').all(is_arc) {
        "is not an object identifier such as 1.0.23220.4.1.2"
    } else if purpose == ANY_PURPOSE {
        "stands for any purpose, and names no kind of signer"
    } else {
        return Ok(());
    };
    Err(SchemaError::new(format!("signer_purposes: {purpose:?} {rule}")))
}

/// The document signer of ISO/IEC 18013-5, and its twin in ISO/IEC 23220-4.
const LICENCE_PURPOSES: [&str; 2] = ["1.0.18013.5.1.2", "1.0.23220.4.1.2"];
const ANY_PURPOSE: &str = "2.5.29.37.0";
