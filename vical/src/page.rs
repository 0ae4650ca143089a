//! The page that shows lists to people. It needs no script, and escapes every name.

use std::collections::HashMap;

use jiff::Timestamp;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use mdoc_core::encoding::{base64, printable};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::x509::Certificate;
use serde::Serialize;

use crate::{Change, Entry, Kind, List};

/// What the page shows.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Page<'a> {
    /// The lists.
    pub lists: Vec<ListSection<'a>>,
    /// The roots that the repository itself serves, each with labelled links.
    pub roots: Vec<(&'a Certificate, Vec<(&'static str, String)>)>,
}

/// One list on the page.
#[derive(Debug)]
#[non_exhaustive]
pub struct ListSection<'a> {
    list: &'a List,
    signer: &'a Certificate,
    root: &'a Certificate,
    changes: Option<Vec<Change>>,
    latest_url: String,
    issues: Vec<IssueLink>,
    is_signer_revoked: bool,
    etsi_url: Option<String>,
}

impl<'a> ListSection<'a> {
    /// `issues` are all of them, oldest first; `previous` is the one before `list`. `root` is what verifies the list.
    pub fn new(
        list: &'a List,
        (signer, root): (&'a Certificate, &'a Certificate),
        previous: Option<&List>,
        latest_url: &str,
        issues: Vec<IssueLink>,
    ) -> Self {
        let changes = previous.map(|previous| list.changes_since(&previous.entries));
        Self {
            list,
            signer,
            root,
            changes,
            latest_url: latest_url.to_owned(),
            issues,
            is_signer_revoked: false,
            etsi_url: None,
        }
    }

    /// Links to the same issue as an ETSI list, if there is one.
    #[must_use]
    pub fn with_etsi_twin(self, etsi_url: Option<String>) -> Self {
        Self { etsi_url, ..self }
    }

    /// Has the page say so, if the list's signer is on its CA's CRL.
    #[must_use]
    pub fn signer_revoked(self, is_signer_revoked: bool) -> Self {
        Self { is_signer_revoked, ..self }
    }
}

/// One issue in an archive.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct IssueLink {
    /// Its number.
    pub issue_id: u64,
    /// When it was issued.
    pub date: Timestamp,
    /// The hash of its file.
    pub sha256: String,
    /// Where it is, relative to the page.
    pub url: String,
}

impl IssueLink {
    /// Describes an issue.
    pub fn new(issue_id: u64, date: Timestamp, sha256: &str, url: &str) -> Self {
        Self { issue_id, date, sha256: sha256.to_owned(), url: url.to_owned() }
    }
}

impl Page<'_> {
    /// The policy under which the page works: its own style sheet, and nothing else.
    pub fn content_security_policy() -> String {
        let style = base64(Hash::Sha256.digest(STYLE.as_bytes()));
        format!(
            "default-src 'none'; style-src 'sha256-{style}'; img-src data:; base-uri 'none'; form-action 'none'"
        )
    }

    /// The whole document.
    pub fn to_html(&self, now: Timestamp) -> String {
        let title = self
            .lists
            .first()
            .map_or("Certificate repository".into(), |first| printable(&first.list.provider));
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content=(Self::content_security_policy());
                    link rel="icon" href="data:,";
                    title { (title) }
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    header { div {
                        h1 { (title) }
                        p { "Signed files for checking mobile documents (ISO/IEC 18013-5)." }
                    } }
                    main {
                        @for section in &self.lists { (section.render(now)) }
                        @if !self.roots.is_empty() { (self.render_roots(now)) }
                    }
                    footer {
                        "This page is not signed. Trust a list only after verifying it with its provider's \
                         root, which you should have from another source."
                    }
                }
            }
        };
        page.into_string()
    }

    fn render_roots(&self, now: Timestamp) -> Markup {
        let roots = Namesakes::among(self.roots.iter().map(|(root, _)| *root));
        html! {
            section aria-labelledby="roots" {
                h2 #roots { "This repository's certificate authorities" }
                h3 { "Roots and revocation lists" }
                ul.cards {
                    @for (root, links) in &self.roots {
                        (card(&Entry::new((*root).clone(), Vec::new()), &roots, now, html! {
                            @for (label, url) in links { a href=(url) { (label) } }
                        }))
                    }
                }
            }
        }
    }
}

impl ListSection<'_> {
    fn render(&self, now: Timestamp) -> Markup {
        let list = self.list;
        let kind = list.kind;
        let members =
            if kind == Kind::Vical { "Issuing authorities" } else { "Reader authorities" };
        let mut entries: Vec<&Entry> = list.entries.iter().collect();
        entries.sort_by_key(|entry| {
            (entry.certificate.subject().country(), entry.place(), &entry.name)
        });
        let namesakes = Namesakes::among(list.entries.iter().map(|entry| &entry.certificate));
        html! {
            section aria-labelledby=(kind.name()) {
                h2 id=(kind.name()) { (members) " (" (kind) ")" }
                (self.summary(now))
                h3 { "How to verify it" }
                (self.instructions())
                @if let Some(changes) = &self.changes {
                    h3 { "Changes since the previous issue" }
                    ul.card.rows {
                        @for change in changes { (change_row(change)) }
                        @if changes.is_empty() { li { "None." } }
                    }
                }
                h3 { "Listed certificates" }
                ul.cards {
                    @for entry in entries {
                        (card(entry, &namesakes, now, html! { @if list.entries.len() <= MAX_DOWNLOADS { (download(entry)) } }))
                    }
                    @if list.entries.is_empty() { li.card { "None." } }
                }
                h3 { "Issues" }
                ul.card.rows {
                    @for issue in self.issues.iter().rev().take(MAX_ISSUES) {
                        li {
                            a href=(issue.url) download={ (issue.issue_id) "." (kind.name()) } { "Issue " (issue.issue_id) }
                            (time_element(issue.date))
                        }
                    }
                    @if self.issues.len() > MAX_ISSUES { li { "Earlier issues are at the same address, by their numbers." } }
                }
            }
        }
    }

    fn instructions(&self) -> Markup {
        let root = self.root;
        let list_file = format!("latest.{}", self.list.kind.name());
        let root_file = format!("list-root-{}.cer", short_key_id(root));
        html! {
            div.card { ol.steps {
                li {
                    "Get the root that verifies this list: " strong { (root.subject().label()) } ", with the key " code { (short_key_id(root)) } ". "
                    a href=(data_url(root)) download=(root_file) { "Download the list's root" } "."
                }
                li {
                    "Ask the list's provider for that root's SHA-256 fingerprint by another way than this page, and compare it. It should be "
                    (fingerprint(root)) ", which this prints for your file:"
                    pre { code { "sha256sum " (root_file) } }
                }
                li {
                    "Download the list, and verify it with that root:"
                    pre { code { "mdoc-vical verify " (list_file) " --root " (root_file) " --fetch-crls" } }
                }
                @if self.list.kind == Kind::Vical {
                    li {
                        "Verify a document against the list:"
                        pre { code { "mdoc-client verify DOCUMENT --vical " (list_file) " --vical-root " (root_file) " --fetch-crls" } }
                    }
                }
            } }
        }
    }

    fn summary(&self, now: Timestamp) -> Markup {
        let list = self.list;
        let is_past = |time: Option<Timestamp>| time.is_some_and(|time| now > time);
        let refusal = [
            (self.is_signer_revoked, "This list's signer is revoked, and readers refuse it."),
            (is_past(list.not_after), "This list has expired, and readers refuse it."),
            (
                is_past(Some(self.signer.not_after())),
                "This list's signer has expired, and readers refuse it.",
            ),
        ];
        let refusal = refusal.into_iter().find_map(|(applies, words)| applies.then_some(words));
        html! {
            div.card {
                @if let Some(refusal) = refusal { p.alert { (refusal) } }
                @else if is_past(list.next_update) { p.alert { "A newer issue is overdue." } }
                dl.facts {
                    @if let Some(id) = list.issue_id { div { dt { "Issue" } dd { (id) } } }
                    div { dt { "Issued" } dd { (time_element(list.date)) } }
                    @if let Some(due) = list.next_update { div { dt { "Next issue by" } dd { (day(due)) } } }
                    @if let Some(end) = list.not_after { div { dt { "Expires" } dd { (time_element(end)) } } }
                    div { dt { "Certificates" } dd { (list.entries.len()) } }
                    div.wide { dt { "Signed by" } dd { (self.signer.subject().label()) } }
                    div.wide { dt { "SHA-256 fingerprint of the signer's certificate" } dd { (fingerprint(self.signer)) } }
                    @if let Some(issue) = self.issues.last() { div.wide { dt { "SHA-256 of the file" } dd { code { (issue.sha256) } } } }
                }
                @if refusal.is_none() {
                    a.button href=(self.latest_url) download={ "latest." (list.kind.name()) } { "Download the " (list.kind) }
                    @if let Some(url) = &self.etsi_url {
                        p { a href=(url) download={ (list.kind.name()) ".jws" } { "The same issue as an ETSI TS 119 602 list" } }
                    }
                }
            }
        }
    }
}

/// A root that has rolled over leaves two certificates of one name.
struct Namesakes(HashMap<String, Vec<Timestamp>>);

impl Namesakes {
    fn among<'a>(all: impl Iterator<Item = &'a Certificate>) -> Self {
        let mut starts: HashMap<String, Vec<Timestamp>> = HashMap::new();
        for certificate in all {
            starts
                .entry(certificate.subject().to_string())
                .or_default()
                .push(certificate.not_before());
        }
        Self(starts)
    }

    /// What tells this one from the others, if there are others.
    fn mark(&self, certificate: &Certificate) -> Option<String> {
        let starts = self.0.get(&certificate.subject().to_string()).filter(|all| all.len() > 1)?;
        let own = certificate.not_before();
        let age = match starts.iter().filter(|start| **start >= own).count() {
            1 => "newest, ",
            _ if starts.iter().any(|start| *start > own) => "earlier, ",
            _ => "",
        };
        Some(format!("({age}key {})", short_key_id(certificate)))
    }
}

fn card(entry: &Entry, namesakes: &Namesakes, now: Timestamp, links: Markup) -> Markup {
    let certificate = &entry.certificate;
    html! {
        li.card {
            div.title {
                h4 { (entry.name) @if let Some(mark) = namesakes.mark(certificate) { " " small { (mark) } } }
                @if let Some(place) = entry.place() { span.tag { (printable(place)) } }
            }
            dl {
                @if !entry.doc_types.is_empty() { dt { "Document types" } dd { (tags(&entry.doc_types)) } }
                dt { "Valid" }
                dd {
                    (day(certificate.not_before())) " to " (day(certificate.not_after()))
                    @if now > certificate.not_after() { " " span.alert { "(expired)" } }
                }
                dt { "SHA-256 fingerprint" }
                dd { (fingerprint(certificate)) }
            }
            (links)
        }
    }
}

fn change_row(change: &Change) -> Markup {
    let entry = change.entry();
    html! {
        li {
            strong class=(change.verb()) { (change.verb()) }
            span { (entry.name) @if let Some(place) = entry.place() { " (" (printable(place)) ")" } }
            small { "key " (short_key_id(&entry.certificate)) }
            span { (tags(&entry.doc_types)) }
            @if let Change::Altered { former_doc_types, .. } = change { small { "was " (tags(former_doc_types)) } }
        }
    }
}

fn download(entry: &Entry) -> Markup {
    let certificate = &entry.certificate;
    html! {
        a href=(data_url(certificate))
            download={ (hex::encode(certificate.key_id())) ".cer" }
            aria-label={ "Certificate of " (entry.name) } { "Certificate" }
    }
}

fn data_url(certificate: &Certificate) -> String {
    format!("data:application/pkix-cert;base64,{}", base64(certificate.der()))
}

fn short_key_id(certificate: &Certificate) -> String {
    format!("{:.8}", hex::encode(certificate.key_id()))
}

fn tags(doc_types: &[String]) -> Markup {
    html! { @for doc_type in doc_types { span.tag { (printable(doc_type)) } " " } }
}

fn fingerprint(certificate: &Certificate) -> Markup {
    html! { code { (certificate.fingerprint()) } }
}

fn day(time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%-d %b %Y")) } }
}

fn time_element(time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%-d %b %Y, %H:%M UTC")) } }
}

const STYLE: &str = include_str!("page.css");
/// Each download is carried in the page itself.
const MAX_DOWNLOADS: usize = 500;
const MAX_ISSUES: usize = 20;
