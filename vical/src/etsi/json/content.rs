//! Reads what a JSON list says.

use serde_json::Value as Json;

use crate::ListError;
use crate::etsi::list::{List, Service, State, check_critical_extension, read_time};
use crate::read::Warnings;

pub fn read(payload: &[u8], warnings: &mut Warnings) -> Result<List, ListError> {
    let payload =
        mdoc_core::json::parse(payload).map_err(|error| ListError::Content(error.to_string()))?;
    let lote = payload.get("LoTE").ok_or_else(|| bad("LoTE"))?;
    let scheme =
        lote.get("ListAndSchemeInformation").ok_or_else(|| bad("ListAndSchemeInformation"))?;
    let number = |name| scheme.get(name).and_then(Json::as_u64).ok_or_else(|| bad(name));
    let time = |name| read_time(text(scheme, name).ok_or_else(|| bad(name))?, name);
    let version = number("LoTEVersionIdentifier")?;
    if version != 1 {
        return Err(ListError::Unsupported(format!("version {version} of TS 119 602")));
    }
    check_extensions(scheme, "SchemeExtensions")?;
    let is_closed = scheme.get("NextUpdate").is_some_and(Json::is_null);
    let mut list = List {
        list_type: text(scheme, "LoTEType").unwrap_or_default().to_owned(),
        operator: english_name(scheme, "SchemeOperatorName")?.to_owned(),
        territory: text(scheme, "SchemeTerritory").map(Into::into),
        version,
        sequence: number("LoTESequenceNumber")?,
        date: time("ListIssueDateTime")?,
        next_update: (!is_closed).then(|| time("NextUpdate")).transpose()?,
        // Only a list of lists is followed, and that is XML.
        pointers: Vec::new(),
        entities: 0,
        services: Vec::new(),
    };
    for entity in items(lote, "TrustedEntitiesList")? {
        let information = entity.get("TrustedEntityInformation").unwrap_or(&Json::Null);
        check_extensions(information, "TEInformationExtensions")?;
        let name = english_name(information, "TEName")?;
        for each in items(entity, "TrustedEntityServices")? {
            list.services.push(service(each, name, warnings)?);
        }
        list.entities += 1;
    }
    Ok(list)
}

fn service(service: &Json, provider: &str, warnings: &mut Warnings) -> Result<Service, ListError> {
    let present = service.get("ServiceInformation").unwrap_or(&Json::Null);
    let history = items(service, "ServiceHistory")?;
    let states = [present].into_iter().chain(history).map(state).collect::<Result<_, _>>()?;
    let identity = present.get("ServiceDigitalIdentity").unwrap_or(&Json::Null);
    let certificates = items(identity, "X509Certificates")?.iter();
    let certificates = certificates.map(|each| text(each, "val").unwrap_or_default());
    Ok(Service::new(provider, certificates, states, warnings))
}

fn state(information: &Json) -> Result<State, ListError> {
    check_extensions(information, "ServiceInformationExtensions")?;
    // A status that is not text must not pass for none, which is active.
    let stated = |name| information.get(name).map(|value| value.as_str().unwrap_or_default());
    let service_type = stated("ServiceTypeIdentifier").unwrap_or_default();
    Ok(State::new(service_type, stated("ServiceStatus"), stated("StatusStartingTime")))
}

fn check_extensions(parent: &Json, list: &str) -> Result<(), ListError> {
    let is_flag = |name: &str| name.eq_ignore_ascii_case("critical");
    for members in items(parent, list)?.iter().filter_map(Json::as_object) {
        if members.iter().any(|(name, value)| is_flag(name) && *value != Json::Bool(false)) {
            let mut names = members.keys().filter(|name| !is_flag(name));
            names.try_for_each(|name| check_critical_extension(name))?;
        }
    }
    Ok(())
}

fn english_name<'a>(parent: &'a Json, name: &str) -> Result<&'a str, ListError> {
    let is_english = |name| text(name, "lang").is_some_and(|it| it.eq_ignore_ascii_case("en"));
    let best = items(parent, name)?.iter().min_by_key(|name| !is_english(name));
    Ok(best.and_then(|name| text(name, "value")).unwrap_or_default())
}

/// An array that would be empty is left out.
fn items<'a>(parent: &'a Json, name: &str) -> Result<&'a [Json], ListError> {
    match parent.get(name) {
        None | Some(Json::Null) => Ok(&[]),
        Some(Json::Array(items)) => Ok(items),
        Some(_) => Err(bad(name)),
    }
}

fn text<'a>(parent: &'a Json, name: &str) -> Option<&'a str> {
    parent.get(name)?.as_str()
}

fn bad(name: &str) -> ListError {
    ListError::Content(format!("{name} is missing or of the wrong type"))
}
