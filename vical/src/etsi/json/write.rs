//! Writes a VICAL's or a RICAL's entries as a TS 119 602 list.

use std::collections::BTreeMap;
use std::sync::Arc;

use mdoc_core::MDL_DOCTYPE;
use mdoc_core::encoding::{base64, base64url, quoted};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::jws::JwsWriter;
use mdoc_crypto::x509::Certificate;
use mdoc_crypto::{KeyError, Signer};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};
use url::Url;

use crate::etsi::service_types::{ACCESS_CA, PID_DOCTYPE, for_issuers_of};
use crate::{Entry, Kind, List};

/// What the standard asks for and a registry does not know. All of it is optional.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Details {
    #[serde(rename = "format")]
    _format: Option<u32>,
    profile: Profile,
    list_type: Option<Url>,
    territory: Option<String>,
    name: Option<String>,
    /// Where the rules for being listed are published.
    policy: Option<Url>,
    /// Where the latest list is served.
    url: Option<Url>,
    operator: Party,
    /// By the start of the certificate's SHA-256.
    member: BTreeMap<String, Party>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct Party {
    street: Option<String>,
    locality: Option<String>,
    postal_code: Option<String>,
    country: Option<String>,
    registration: Option<String>,
    email: Option<String>,
    phone: Option<String>,
    website: Option<Url>,
}

/// The EU's are for its Commission, and for test beds that stand in for it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Profile {
    #[default]
    Own,
    EuMdl,
    EuPid,
    EuAccessCas,
}

/// A list that is ready to be signed.
pub struct Draft {
    payload: Json,
    signed_at: i64,
    /// Those of the issue that the profile has room for.
    pub entries: Vec<Entry>,
    pub warnings: Vec<String>,
}

impl Draft {
    pub fn new(list: &List, signer: &Certificate, details: &Details) -> Result<Self, String> {
        details.check(list.kind, signer)?;
        let uris = Uris::of(details, list.kind);
        let mut entries = list.entries.clone();
        if let Some(only) = details.profile.doc_type() {
            entries.iter_mut().for_each(|entry| entry.doc_types.retain(|each| each == only));
            entries.retain(|entry| !entry.doc_types.is_empty());
        }
        let entities: Vec<Json> = entries.iter().map(|each| entity(each, details, &uris)).collect();
        let payload = json!({"LoTE": without_empty(json!({
            "ListAndSchemeInformation": scheme(list, signer, details, &uris),
            "TrustedEntitiesList": entities,
        }))});
        let warnings = details.shortcomings(list, signer, &entries);
        let signed_at = list.date.as_second();
        Ok(Self { payload, signed_at, entries, warnings })
    }

    /// `chain` is the signer's certificate and any intermediate CAs.
    pub fn sign(&self, chain: &[Certificate], key: Arc<dyn Signer>) -> Result<String, KeyError> {
        let digest = chain.first().map(|signer| base64url(Hash::Sha256.digest(signer.der())));
        let header = Map::from_iter([
            ("cty".to_owned(), json!("json")),
            ("typ".to_owned(), json!("jose")),
            ("iat".to_owned(), json!(self.signed_at)),
            ("x5c".to_owned(), chain.iter().map(|each| base64(each.der())).collect()),
            ("x5t#S256".to_owned(), json!(digest)),
        ]);
        JwsWriter::new(key, header)?.sign(self.payload.to_string().as_bytes())
    }
}

impl Details {
    pub fn parse(text: &str) -> Result<Self, String> {
        crate::settings::parse(text, 1)
    }

    fn check(&self, kind: Kind, signer: &Certificate) -> Result<(), String> {
        let is_for_readers = self.profile == Profile::EuAccessCas;
        let is_own = self.profile == Profile::Own;
        let mut countries = (self.member.values().chain([&self.operator]))
            .filter_map(|party| party.country.as_deref())
            .chain([self.territory(signer).unwrap_or_default()]);
        let is_code = |code: &str| code.len() == 2 && code.bytes().all(|c| c.is_ascii_uppercase());
        let rules = [
            (
                is_own || is_for_readers == (kind == Kind::Rical),
                "its profile is for the other kind of list",
            ),
            (
                is_own || self.list_type.is_none() && self.territory.is_none(),
                "an EU profile fixes list_type and territory",
            ),
            (countries.all(is_code), "territory and each country must be two capitals, such as NL"),
            (
                self.member.keys().all(|id| id.len() >= 8),
                "a [member.…] is named by 8 or more digits of its SHA-256",
            ),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, rule)| Err(rule.into()))
    }

    fn territory<'a>(&'a self, signer: &'a Certificate) -> Option<&'a str> {
        match self.profile {
            Profile::Own => self.territory.as_deref().or(signer.subject().country()),
            _ => Some("EU"),
        }
    }

    fn of_member(&self, certificate: &Certificate) -> Party {
        let fingerprint = certificate.fingerprint();
        let is_its = |id: &String| fingerprint.starts_with(&id.to_ascii_lowercase());
        let given = self.member.iter().find(|(id, _)| is_its(id));
        given.map(|(_, party)| party.clone()).unwrap_or_default()
    }

    fn shortcomings(&self, list: &List, signer: &Certificate, written: &[Entry]) -> Vec<String> {
        let name = signer.subject();
        let members = written.iter().map(|entry| self.of_member(&entry.certificate));
        let unknown =
            members.chain([self.operator.clone()]).filter(|it| it.street.is_none()).count();
        let left_out = list.entries.len() - written.len();
        let all = [
            (left_out > 0, format!("its profile has no room for {left_out} of the entries")),
            (unknown > 0, format!("{unknown} of the postal addresses read {}; give them in the registry's etsi.toml", quoted(NOT_STATED))),
            (
                name.country() != self.territory(signer)
                    || name.organization() != Some(&list.provider),
                "the standard wants the signer's country and organisation to be the territory and the provider's name".into(),
            ),
        ];
        all.into_iter().filter_map(|(applies, warning)| applies.then_some(warning)).collect()
    }
}

impl Profile {
    fn doc_type(self) -> Option<&'static str> {
        match self {
            Self::EuMdl => Some(MDL_DOCTYPE),
            Self::EuPid => Some(PID_DOCTYPE),
            Self::Own | Self::EuAccessCas => None,
        }
    }
}

/// Names, which are never fetched.
struct Uris {
    list_type: String,
    status_approach: String,
    rules: String,
    /// An entity's country follows it.
    entity: String,
}

impl Uris {
    fn of(details: &Details, kind: Kind) -> Self {
        const ETSI: &str = "http://uri.etsi.org/19602";
        const MDL: &str = "http://trust.ec.europa.eu/lists/mDL";
        match details.profile {
            Profile::Own => {
                let members = if kind == Kind::Vical { "issuers" } else { "reader-cas" };
                let ours = || format!("urn:mdoc-authority:list-of:{members}");
                let list_type = details.list_type.as_ref().map_or_else(ours, Url::to_string);
                Self {
                    status_approach: format!("{list_type}/StatusDetn"),
                    rules: format!("{list_type}/schemerules"),
                    entity: format!("{list_type}/ListOfTrustedEntities/"),
                    list_type,
                }
            }
            Profile::EuMdl => Self {
                list_type: format!("{MDL}/mDLProvidersListType"),
                status_approach: format!("{MDL}/mDLProvidersListStatusDetn"),
                rules: format!("{MDL}/schemerules"),
                entity: format!("{MDL}/ListOfTrustedEntities/"),
            },
            Profile::EuPid => Self {
                list_type: format!("{ETSI}/LoTEType/EUPIDProvidersList"),
                status_approach: format!("{ETSI}/PIDProvidersList/StatusDetn/EU"),
                rules: format!("{ETSI}/PIDProviders/schemerules/EU"),
                entity: format!("{ETSI}/ListOfTrustedEntities/PIDProvider/"),
            },
            Profile::EuAccessCas => Self {
                list_type: format!("{ETSI}/LoTEType/EUWRPACProvidersList"),
                status_approach: format!("{ETSI}/WRPACProvidersList/StatusDetn/EU"),
                rules: format!("{ETSI}/WRPACProvidersList/schemerules/EU"),
                entity: format!("{ETSI}/ListOfTrustedEntities/WRPACProvider/"),
            },
        }
    }
}

fn scheme(list: &List, signer: &Certificate, details: &Details, uris: &Uris) -> Json {
    let territory = details.territory(signer).unwrap_or_default();
    let name = details.name.as_deref().unwrap_or(&list.provider);
    let operator = &details.operator;
    let location = details.url.as_ref().map(Url::as_str);
    let pages = operator.website.iter().map(Url::to_string);
    let pages = pages.chain(details.url.iter().filter_map(index_beside));
    // ETSI's schema and the EU's library disagree on the form of a legal notice, but not of a policy.
    let policy =
        details.policy.as_ref().or(operator.website.as_ref()).map_or(&*uris.rules, Url::as_str);
    let to_itself = location.map(|location| {
        json!([{
            "LoTELocation": location,
            "ServiceDigitalIdentities": [identity(signer)],
            "LoTEQualifiers": [{
                "LoTEType": uris.list_type,
                "SchemeOperatorName": in_english(&list.provider),
                "SchemeTerritory": territory,
                "MimeType": "application/jose",
            }],
        }])
    });
    without_empty(json!({
        "LoTEVersionIdentifier": 1,
        "LoTESequenceNumber": list.issue_id,
        "LoTEType": uris.list_type,
        "SchemeOperatorName": in_english(&list.provider),
        "SchemeOperatorAddress": {
            "SchemeOperatorPostalAddress": operator.postal_address(signer),
            "SchemeOperatorElectronicAddress": uris_or(operator.contacts(signer), &uris.list_type),
        },
        "SchemeName": in_english(&format!("{territory}:{name}")),
        "SchemeInformationURI": uris_or(pages.collect(), &uris.list_type),
        "StatusDeterminationApproach": uris.status_approach,
        "SchemeTypeCommunityRules": uris_or(Vec::new(), &uris.rules),
        "SchemeTerritory": territory,
        "PolicyOrLegalNotice": [{"LoTEPolicy": {"lang": "en", "uriValue": policy}}],
        "PointersToOtherLoTE": to_itself,
        "ListIssueDateTime": format!("{:.0}", list.date),
        "NextUpdate": list.next_update.map(|due| format!("{due:.0}")),
        "DistributionPoints": location.map(|location| [location]),
    }))
}

/// A service for each document type, since only a service's type can say what it may vouch for.
fn entity(entry: &Entry, details: &Details, uris: &Uris) -> Json {
    let certificate = &entry.certificate;
    let party = details.of_member(certificate);
    let of_its_country = format!("{}{}", uris.entity, party.country(certificate));
    let pages = party.website.iter().map(Url::to_string).chain([of_its_country.clone()]);
    let service_types = match entry.doc_types.as_slice() {
        [] => vec![ACCESS_CA.to_owned()],
        doc_types => doc_types.iter().map(|each| for_issuers_of(each)).collect(),
    };
    let service = |service_type: &String| {
        json!({"ServiceInformation": {
            "ServiceName": in_english(&entry.name),
            "ServiceDigitalIdentity": identity(certificate),
            "ServiceTypeIdentifier": service_type,
        }})
    };
    json!({
        "TrustedEntityInformation": without_empty(json!({
            "TEName": in_english(certificate.subject().organization().unwrap_or(&entry.name)),
            "TETradeName": party.registration.as_deref().map(in_english),
            "TEAddress": {
                "TEPostalAddress": party.postal_address(certificate),
                "TEElectronicAddress": uris_or(party.contacts(certificate), &of_its_country),
            },
            "TEInformationURI": uris_or(pages.collect(), &of_its_country),
        })),
        "TrustedEntityServices": service_types.iter().map(service).collect::<Json>(),
    })
}

impl Party {
    fn country<'a>(&'a self, certificate: &'a Certificate) -> &'a str {
        let certified = certificate.subject().country();
        let certified = certified.filter(|code| code.bytes().all(|c| c.is_ascii_alphabetic()));
        self.country.as_deref().or(certified).unwrap_or(UNKNOWN_COUNTRY)
    }

    fn postal_address(&self, certificate: &Certificate) -> Json {
        json!([{
            "lang": "en",
            "StreetAddress": self.street.as_deref().unwrap_or(NOT_STATED),
            "Locality": self.locality.as_deref().unwrap_or(NOT_STATED),
            "PostalCode": self.postal_code.as_deref().unwrap_or(NOT_STATED),
            "Country": self.country(certificate),
        }])
    }

    /// Those that were given, or else those that the certificate makes public already.
    fn contacts(&self, certificate: &Certificate) -> Vec<String> {
        let email = self.email.iter().map(|email| format!("mailto:{email}"));
        let phone = self.phone.iter().map(|phone| format!("tel:{}", phone.replace(' ', "-")));
        let mut all: Vec<String> =
            email.chain(phone).chain(self.website.iter().map(Url::to_string)).collect();
        if all.is_empty() {
            let as_uri = |it: String| if it.contains(':') { it } else { format!("mailto:{it}") };
            all.extend(certificate.issuer_contacts().into_iter().map(as_uri));
        }
        all.retain(|uri| !uri.contains(char::is_whitespace));
        all.iter().filter_map(|uri| Some(Url::parse(uri).ok()?.into())).collect()
    }
}

/// The server and the static site each have the index of past issues beside the latest.
fn index_beside(latest: &Url) -> Option<String> {
    match latest.path().ends_with(".jws") {
        true => latest.join("issues.json").ok().map(Into::into),
        false => Some(format!("{}/issues", latest.as_str().trim_end_matches('/'))),
    }
}

fn identity(certificate: &Certificate) -> Json {
    json!({"X509Certificates": [{"val": base64(certificate.der())}]})
}

fn in_english(text: &str) -> Json {
    json!([{"lang": "en", "value": text}])
}

/// The schema wants at least one.
fn uris_or(mut uris: Vec<String>, fallback: &str) -> Json {
    uris.extend(uris.is_empty().then(|| fallback.to_owned()));
    uris.iter().map(|uri| json!({"lang": "en", "uriValue": uri})).collect()
}

/// The schema forbids nulls and empty arrays.
fn without_empty(mut object: Json) -> Json {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, value| !value.is_null() && *value != json!([]));
    }
    object
}

const NOT_STATED: &str = "Not stated";
const UNKNOWN_COUNTRY: &str = "ZZ";
