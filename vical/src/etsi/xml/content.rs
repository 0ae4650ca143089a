//! Reads what an XML list says, from the root down.

use mdoc_core::encoding::quoted;

use super::tree::{Element, Name, TSL, Tree};
use crate::ListError;
use crate::etsi::list::{
    List, Pointer, Service, State, check_critical_extension, read_certificate, read_time,
};
use crate::read::Warnings;

pub fn read(text: &str, warnings: &mut Warnings) -> Result<List, ListError> {
    let tree = Tree::parse(text)?;
    let root = tree.root()?;
    if !root.is(tsl("TrustServiceStatusList")) {
        let found = quoted(&format!("{{{}}}{}", root.namespace(), root.local_name()));
        return Err(ListError::Content(format!("its root is {found}, not ETSI's")));
    }
    let scheme = root.one(tsl("SchemeInformation"))?;
    let version = number(scheme, "TSLVersionIdentifier")?;
    if !VERSIONS.contains(&version) {
        return Err(ListError::Unsupported(format!("version {version} of TS 119 612")));
    }
    check_extensions(scheme, "SchemeExtensions")?;
    let next_update = optional_text(scheme.one(tsl("NextUpdate"))?, tsl("dateTime"))?;
    let pointers = scheme.items(tsl("PointersToOtherTSL"), tsl("OtherTSLPointer"))?;
    let mut list = List {
        list_type: scheme.one(tsl("TSLType"))?.text(),
        operator: english_name(scheme, "SchemeOperatorName")?,
        territory: optional_text(scheme, tsl("SchemeTerritory"))?,
        version,
        sequence: number(scheme, "TSLSequenceNumber")?,
        date: read_time(&scheme.one(tsl("ListIssueDateTime"))?.text(), "ListIssueDateTime")?,
        next_update: next_update.map(|text| read_time(&text, "NextUpdate")).transpose()?,
        pointers: pointers.map(pointer).collect::<Result<_, _>>()?,
        entities: 0,
        services: Vec::new(),
    };
    for provider in root.items(tsl("TrustServiceProviderList"), tsl("TrustServiceProvider"))? {
        let information = provider.one(tsl("TSPInformation"))?;
        check_extensions(information, "TSPInformationExtensions")?;
        let name = english_name(information, "TSPName")?;
        for each in provider.items(tsl("TSPServices"), tsl("TSPService"))? {
            list.services.push(service(each, &name, warnings)?);
        }
        list.entities += 1;
    }
    Ok(list)
}

fn service(
    service: Element,
    provider: &str,
    warnings: &mut Warnings,
) -> Result<Service, ListError> {
    let present = service.one(tsl("ServiceInformation"))?;
    let history = service.items(tsl("ServiceHistory"), tsl("ServiceHistoryInstance"))?;
    let states = [present].into_iter().chain(history).map(state).collect::<Result<_, _>>()?;
    let certificates = certificates_in(present.optional(tsl("ServiceDigitalIdentity"))?);
    Ok(Service::new(provider, certificates.iter().map(String::as_str), states, warnings))
}

fn state(information: Element) -> Result<State, ListError> {
    check_extensions(information, "ServiceInformationExtensions")?;
    let text = |name| optional_text(information, tsl(name)).map(Option::unwrap_or_default);
    // In XML a service always has a status and its start, so one that lacks them is not active.
    let status = text("ServiceStatus")?;
    let since = text("StatusStartingTime")?;
    Ok(State::new(&text("ServiceTypeIdentifier")?, Some(&status), Some(&since)))
}

fn pointer(pointer: Element) -> Result<Pointer, ListError> {
    let identities =
        pointer.items(tsl("ServiceDigitalIdentities"), tsl("ServiceDigitalIdentity"))?;
    let signers = certificates_in(identities);
    let items = pointer.items(tsl("AdditionalInformation"), tsl("OtherInformation"))?;
    let items: Vec<Element> = items.flat_map(Element::children).collect();
    let item = |name: Name| items.iter().find(|item| item.is(name)).map(|item| item.text());
    Ok(Pointer {
        location: pointer.one(tsl("TSLLocation"))?.text(),
        signers: signers.iter().filter_map(|text| read_certificate(text).ok()).collect(),
        list_type: item(tsl("TSLType")),
        territory: item(tsl("SchemeTerritory")),
        media_type: item((ADDITIONAL_TYPES, "MimeType")),
    })
}

fn certificates_in<'t>(identities: impl IntoIterator<Item = Element<'t>>) -> Vec<String> {
    let ids = identities.into_iter().flat_map(|identity| identity.each(tsl("DigitalId")));
    ids.flat_map(|id| id.each(tsl("X509Certificate"))).map(Element::text).collect()
}

fn check_extensions(parent: Element, list: &'static str) -> Result<(), ListError> {
    let is_critical = |extension: &Element| {
        !matches!(extension.attribute("Critical").map(str::trim), None | Some("false" | "0"))
    };
    let critical = parent.items(tsl(list), tsl("Extension"))?.filter(is_critical);
    critical.flat_map(Element::children).try_for_each(|extension| {
        match extension.namespace().starts_with("http://uri.etsi.org/") {
            true => check_critical_extension(extension.local_name()),
            false => {
                let name = format!("{{{}}}{}", extension.namespace(), extension.local_name());
                check_critical_extension(&name)
            }
        }
    })
}

fn english_name(parent: Element, name: &'static str) -> Result<String, ListError> {
    let is_english =
        |name: &Element| name.language().is_some_and(|it| it.eq_ignore_ascii_case("en"));
    let names = parent.items(tsl(name), tsl("Name"))?;
    Ok(names.min_by_key(|name| !is_english(name)).map(Element::text).unwrap_or_default())
}

fn number(parent: Element, name: &'static str) -> Result<u64, ListError> {
    let text = parent.one(tsl(name))?.text();
    let refusal =
        |_| ListError::Content(format!("{name} is {}, which is no number", quoted(&text)));
    text.parse().map_err(refusal)
}

fn optional_text(parent: Element, name: Name) -> Result<Option<String>, ListError> {
    Ok(parent.optional(name)?.map(Element::text))
}

const fn tsl(local: &'static str) -> Name {
    (TSL, local)
}

const ADDITIONAL_TYPES: &str = "http://uri.etsi.org/02231/v2/additionaltypes#";
const VERSIONS: [u64; 2] = [5, 6];
