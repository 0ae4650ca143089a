//! A list of any format, as text and as JSON.

use jiff::Timestamp;
use mdoc_core::encoding::printable;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::command::table;
use mdoc_vical::{AnyList, Change, Entry, List, etsi};
use serde_json::{Value as Json, json};

/// What a command shows.
pub struct Description {
    pub text: String,
    pub json: Json,
}

impl Description {
    pub fn of_verified(list: &AnyList, now: Timestamp) -> Self {
        let signer = Some(list.signer());
        let (mut all, is_unrevoked) = match list {
            AnyList::Cose(list) => {
                (Self::of_cose(list).signed(signer, list.warnings()), list.is_signer_unrevoked())
            }
            AnyList::Etsi(list) => {
                (Self::of_etsi(list, list.is_xml(), now).signed(signer, list.warnings()), false)
            }
        };
        all.text.insert_str(0, "Verified ");
        let revocation = if is_unrevoked { "good" } else { "not-checked" };
        all.with(json!({"verified": true, "revocation": revocation}))
    }

    pub fn of_cose(list: &List) -> Self {
        let issue = list.issue_id.map(|id| format!(", issue {id}")).unwrap_or_default();
        let provider = printable(&list.provider);
        let mut text = format!("{} of {provider}{issue}, dated {:.0}\n", list.kind, list.date);
        text.extend(list.next_update.map(|due| format!("  next issue by {due:.0}\n")));
        text.extend(list.not_after.map(|end| format!("  expires at {end:.0}\n")));
        text += &format!("\n{}", entries_table(&list.entries));
        Self { text, json: json!(list) }
    }

    pub fn of_etsi(list: &etsi::List, is_xml: bool, now: Timestamp) -> Self {
        let standard = if is_xml { "TS 119 612" } else { "TS 119 602" };
        let mut text = format!(
            "ETSI {standard} list of {}, issue {}, dated {:.0}\n  type: {}\n",
            printable(&list.operator),
            list.sequence,
            list.date,
            printable(&list.list_type),
        );
        text.extend(list.next_update.map(|due| format!("  next issue by {due:.0}\n")));
        text += &format!("  {} services of {} providers\n", list.services.len(), list.entities);
        let issuers = list.issuers(now);
        let reader_cas = list.reader_cas(now);
        let wallet_providers = list.wallet_providers(now);
        let groups = [
            ("Issuers of mdocs", &issuers),
            ("CAs of readers", &reader_cas),
            ("Wallet providers", &wallet_providers),
        ];
        for (title, entries) in groups.iter().filter(|(_, entries)| !entries.is_empty()) {
            text += &format!("\n{title}:\n{}", entries_table(entries));
        }
        let below: Vec<&etsi::Pointer> = list.lists_below().collect();
        if !below.is_empty() {
            let row = |pointer: &&etsi::Pointer| {
                let territory = pointer.territory.as_deref().unwrap_or_default();
                [territory, &pointer.location].map(|text| printable(text).into_owned())
            };
            text += &format!("\nIt points to these lists:\n{}", table(below.iter().map(row)));
        } else if groups.iter().all(|(_, entries)| entries.is_empty()) {
            text += "\nNo active service issues mdocs, certifies readers or provides wallets.\n";
        }
        let pointer = |it: &etsi::Pointer| {
            let signers: Vec<String> = it.signers.iter().map(Certificate::fingerprint).collect();
            json!({
                "location": it.location, "territory": it.territory, "type": it.list_type,
                "media_type": it.media_type, "signers": signers,
            })
        };
        let json = json!({
            "kind": etsi::format_name(is_xml),
            "provider": list.operator,
            "date": list.date,
            "issue_id": list.sequence,
            "next_update": list.next_update,
            "entries": issuers,
            "reader_cas": reader_cas,
            "wallet_providers": wallet_providers,
            "type": list.list_type,
            "territory": list.territory,
            "version": list.version,
            "entities": list.entities,
            "services": list.services.len(),
            "pointers": list.pointers.iter().map(pointer).collect::<Json>(),
        });
        Self { text, json }
    }

    pub fn signed(mut self, signer: Option<&Certificate>, warnings: &[String]) -> Self {
        if let Some((signer, end)) = signer.zip(self.text.find('\n')) {
            self.text.insert_str(end, &format!("\n  signer: {}", signer.subject()));
        }
        self.text.extend(warnings.iter().map(|warning| format!("warning: {warning}\n")));
        let signer = signer
            .map(|it| json!({"subject": it.subject().to_string(), "sha256": it.fingerprint()}));
        self.with(json!({"signer": signer, "warnings": warnings}))
    }

    pub fn with(mut self, more: Json) -> Self {
        if let (Json::Object(members), Json::Object(more)) = (&mut self.json, more) {
            members.extend(more);
        }
        self
    }
}

pub fn describe_changes(changes: &[Change]) -> String {
    if changes.is_empty() {
        "  No entry changed.\n".into()
    } else {
        changes.iter().map(|change| format!("  {change}\n")).collect()
    }
}

pub fn describe_skipped(entry: &Entry, reason: &str) -> String {
    let [sha256, place, _, name, _] = row(entry);
    format!("  Skipped {sha256}  {place}  {name}: {reason}\n")
}

pub fn row(entry: &Entry) -> [String; 5] {
    let certificate = &entry.certificate;
    let place = printable(entry.place().unwrap_or_default());
    let sha256 = format!("{:.16}", certificate.fingerprint());
    let until = certificate.not_after().strftime("%F");
    [
        sha256,
        place.into(),
        until.to_string(),
        entry.name.clone(),
        printable(&entry.doc_types.join(",")).into(),
    ]
}

fn entries_table(entries: &[Entry]) -> String {
    let heading = ["SHA-256", "PLACE", "UNTIL", "NAME", "TYPES"].map(Into::into);
    table([heading].into_iter().chain(entries.iter().map(row)))
}
