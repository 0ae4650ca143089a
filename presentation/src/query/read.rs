//! Reading DCQL. Members that we do not know are skipped, as the protocol demands.

use mdoc_core::encoding::{from_any_base64, quoted};
use serde_json::Value as Json;

use super::model::{Alternatives, Claim, FORMAT, Set, Wanted};
use crate::Error;
use crate::error::malformed;

impl Alternatives {
    pub fn read(query: &Json) -> Result<Self, Error> {
        read_query(query).map_err(|why| malformed(format!("in the DCQL query, {why}")))
    }
}

fn read_query(query: &Json) -> Result<Alternatives, String> {
    let written = list(query, "credentials", MAX_CREDENTIALS)?.ok_or("credentials is missing")?;
    let ids = unique_ids(written)?;
    let mut credentials = Vec::new();
    for (credential, id) in written.iter().zip(&ids) {
        let id = id.ok_or("each credential needs an id")?;
        let wanted = read_credential(credential, id);
        credentials.push(wanted.map_err(|why| format!("the credential {id}: {why}"))?);
    }
    let read_set = |set: &Json| {
        let options = list(set, "options", MAX_OPTIONS)?.ok_or("a set has no options")?;
        let is_required = flag(set, "required")?.unwrap_or(true);
        Ok(Set { options: positions_of(options, &ids)?, is_required })
    };
    let alone = |position| Set { options: vec![vec![position]], is_required: true };
    let sets = match list(query, "credential_sets", MAX_OPTIONS)? {
        Some(sets) => sets.iter().map(read_set).collect::<Result<_, String>>()?,
        None => (0..credentials.len()).map(alone).collect(),
    };
    Ok(Alternatives { credentials, sets })
}

fn read_credential(credential: &Json, id: &str) -> Result<Wanted, String> {
    let mut wanted = Wanted { id: id.to_owned(), ..Wanted::default() };
    let format = name(credential.get("format"), "format")?;
    if format != FORMAT {
        return Ok(Wanted { other_format: Some(format), ..wanted });
    }
    wanted.doc_type = name(credential.pointer("/meta/doctype_value"), "meta.doctype_value")?;
    wanted.allows_multiple = flag(credential, "multiple")?.unwrap_or(false);
    read_authorities(credential, &mut wanted)?;

    let claims = list(credential, "claims", MAX_CLAIMS)?.unwrap_or_default();
    let ids = unique_ids(claims)?;
    for claim in claims {
        let claim = read_claim(claim)?;
        let is_same = |other: &Claim| other.namespace == claim.namespace && other.id == claim.id;
        wanted.has_repeats |= wanted.claims.iter().any(is_same);
        wanted.claims.push(claim);
    }
    wanted.claim_sets = match list(credential, "claim_sets", MAX_OPTIONS)? {
        Some(_) if claims.is_empty() || ids.contains(&None) => {
            return Err("claim_sets needs claims, each with an id".into());
        }
        Some(sets) => positions_of(sets, &ids)?,
        None => vec![wanted.every_claim()],
    };
    Ok(wanted)
}

fn read_claim(claim: &Json) -> Result<Claim, String> {
    let Some([namespace, id]) = claim.get("path").and_then(Json::as_array).map(Vec::as_slice)
    else {
        return Err("a path is two texts, the namespace and the element".into());
    };
    let values = list(claim, "values", MAX_VALUES)?;
    let is_plain = |it: &Json| it.is_string() || it.is_boolean() || it.is_i64() || it.is_u64();
    if !values.unwrap_or_default().iter().all(is_plain) {
        return Err("values holds only texts, whole numbers, true and false".into());
    }
    Ok(Claim {
        namespace: name(Some(namespace), "a namespace")?,
        id: name(Some(id), "an element")?,
        values: values.map(<[Json]>::to_vec),
        // A site that does not say is taken to retain.
        retain: flag(claim, "intent_to_retain")?.unwrap_or(true),
    })
}

fn read_authorities(credential: &Json, wanted: &mut Wanted) -> Result<(), String> {
    let Some(entries) = list(credential, "trusted_authorities", MAX_OPTIONS)? else {
        return Ok(());
    };
    let key_ids = wanted.authorities.insert(Vec::new());
    for entry in entries {
        let values = list(entry, "values", MAX_VALUES)?.ok_or("an authority has no values")?;
        let kind = name(entry.get("type"), "an authority's type")?;
        if kind != "aki" {
            wanted.other_authority = Some(kind);
            continue;
        }
        for value in values {
            key_ids.push(value.as_str().and_then(from_any_base64).ok_or("an aki is base64url")?);
        }
    }
    Ok(())
}

fn unique_ids(items: &[Json]) -> Result<Vec<Option<&str>>, String> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    let is_id = |id: &&str| (1..=MAX_NAME_BYTES).contains(&id.len()) && id.chars().all(is_allowed);
    let mut ids = Vec::new();
    for item in items {
        let id = item.get("id").map(|id| id.as_str().filter(is_id));
        let id = id.map(|id| id.ok_or("an id is 1 to 256 of A-Z a-z 0-9 _ and -")).transpose()?;
        if let Some(id) = id.filter(|_| ids.contains(&id)) {
            return Err(format!("the id {id} is there twice"));
        }
        ids.push(id);
    }
    Ok(ids)
}

fn positions_of(options: &[Json], ids: &[Option<&str>]) -> Result<Vec<Vec<usize>>, String> {
    let position = |id: &Json| {
        let id = id.as_str().unwrap_or_default();
        let position = ids.iter().position(|known| *known == Some(id));
        position.ok_or_else(|| format!("a set names {}, which is no id", quoted(id)))
    };
    let read = |option: &Json| {
        let option = option.as_array().filter(|option| (1..=ids.len()).contains(&option.len()));
        option.ok_or("each set is an array of ids, and not empty")?.iter().map(position).collect()
    };
    options.iter().map(read).collect()
}

fn list<'a>(object: &'a Json, member: &str, limit: usize) -> Result<Option<&'a [Json]>, String> {
    match object.get(member) {
        None | Some(Json::Null) => Ok(None),
        Some(Json::Array(items)) if (1..=limit).contains(&items.len()) => Ok(Some(items)),
        Some(_) => Err(format!("{member} must be an array of 1 to {limit} items")),
    }
}

fn flag(object: &Json, member: &str) -> Result<Option<bool>, String> {
    let given = object.get(member).filter(|value| !value.is_null());
    given
        .map(|it| it.as_bool().ok_or_else(|| format!("{member} must be true or false")))
        .transpose()
}

fn name(value: Option<&Json>, what: &str) -> Result<String, String> {
    let text = value.and_then(Json::as_str).filter(|it| (1..=MAX_NAME_BYTES).contains(&it.len()));
    text.map(Into::into)
        .ok_or_else(|| format!("{what} must be text of 1 to {MAX_NAME_BYTES} bytes"))
}

const MAX_CREDENTIALS: usize = 16;
const MAX_CLAIMS: usize = 256;
const MAX_OPTIONS: usize = 16;
const MAX_VALUES: usize = 1024;
const MAX_NAME_BYTES: usize = 256;
