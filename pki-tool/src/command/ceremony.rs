//! `mdoc-pki ceremony`.

use std::path::PathBuf;

use mdoc_core::ErrorCode;
use mdoc_core::encoding::{printable, quoted};
use mdoc_crypto::x509::{Certificate, CrlDraft, Profile};
use mdoc_kit::command::{Output, Passphrase, Report, ask, note};
use mdoc_kit::renewal::Request;
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_pki::ceremony::{Performed, Plan, PlannedCertificate, Terms};
use mdoc_pki::{Ca, Root};
use serde_json::{Value as Json, json};

use crate::flags::{Folder, head_line, summary, unlock, with};
use crate::rollover::keep_earlier_root;

/// Answer a server's renewal request: show the plan, and then sign the certificates and the CRLs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Ceremony {
    /// What `mdoc-server renewal request` wrote
    #[arg(value_name = "BUNDLE")]
    request: PathBuf,
    #[command(flatten)]
    folder: Folder,
    /// Where to write the answer, for `mdoc-server renewal install`
    #[arg(long, value_name = "ANSWER", required_unless_present = "dry_run")]
    out: Option<PathBuf>,
    /// Refuse unless the request has this SHA-256, as the server printed it; 16 digits are enough
    #[arg(long, value_name = "HASH")]
    expect_sha256: Option<String>,
    /// Show the plan, and sign nothing. It needs no key
    #[arg(long)]
    dry_run: bool,
    /// The validity of each certificate [default: its profile's, cut to the root's end]
    #[arg(long, value_name = "N")]
    days: Option<u32>,
    /// When the next CRL is due, at most 90
    #[arg(long, value_name = "N", default_value_t = CrlDraft::MAX_DAYS)]
    crl_days: u32,
    /// Make no new root, although this one ends within two years
    #[arg(long)]
    no_rollover: bool,
    /// Do not ask before signing; without a terminal, it never does
    #[arg(long)]
    yes: bool,
    /// Replace an answer that exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    passphrase: Passphrase,
}

impl Ceremony {
    pub fn run(self, output: Output) -> Result<Report, Failure> {
        let request = Request::read(&self.request)?;
        self.check_hash(&request)?;
        let ca = self.folder.open()?;
        let terms =
            Terms { days: self.days, crl_days: self.crl_days, keeps_root: self.no_rollover };
        let now = SystemClock.now();
        let plan = ca.plan(&request, terms, now)?;
        let shown = Report::new(describe(&ca, &request, &plan), plan_as_json(&plan));
        let Some(out) = self.out.as_ref().filter(|_| !self.dry_run) else { return Ok(shown) };

        files::check_output(out, self.force)?;
        match output.json {
            true => note(describe(&ca, &request, &plan)),
            false => shown.print(false),
        }
        if !self.yes
            && ask("Sign all of this? Type yes:")?
                .is_some_and(|word| !word.eq_ignore_ascii_case("yes"))
        {
            return Err(Failure::refused(ErrorCode::Cancelled, "nothing was signed"));
        }

        let mut ca = unlock(ca, &self.passphrase)?;
        let old_root = ca.current_root().certificate.clone();
        let Performed { answer, warnings } = ca.perform(&plan, now)?;
        files::write(out, answer.to_text())?;
        warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));

        let mut text = format!("\nSigned. The answer is {}.\n", out.display());
        let new_root = plan.new_root.is_some().then(|| &ca.current_root().certificate);
        if let Some(root) = new_root {
            keep_earlier_root(&self.folder, &old_root)?;
            text += &format!(
                "New root {}, with the SHA-256 {}\nMake a backup now, and give the new root to trust list providers.\n",
                ca.root_file().display(),
                root.fingerprint()
            );
        }
        text +=
            &format!("{}Next: at the server, run `mdoc-server renewal install`.", head_line(&ca));
        let signed = plan.certificates.iter().zip(&answer.certificates);
        let signed =
            signed.map(|(planned, it)| with(summary(it), json!({"profile": planned.profile})));
        let more = json!({
            "answer": out,
            "signed": signed.collect::<Json>(),
            "new_root": new_root.map(summary),
            "warnings": ([plan.warnings.clone(), warnings].concat()),
            "ledger_head": ca.ledger_head(),
        });
        Ok(Report::new(text, with(plan_as_json(&plan), more)))
    }

    fn check_hash(&self, request: &Request) -> Result<(), Failure> {
        let Some(expected) = &self.expect_sha256 else { return Ok(()) };
        let expected = expected.replace([' ', ':'], "").to_ascii_lowercase();
        if expected.len() < MIN_HASH_DIGITS {
            return Err(Failure::usage(format!(
                "--expect-sha256 needs at least {MIN_HASH_DIGITS} digits"
            )));
        }
        match request.sha256().starts_with(&expected) {
            true => Ok(()),
            false => Err(Failure::refused(
                ErrorCode::Tampered,
                "the request has another SHA-256: it is another file, or was changed on its way",
            )),
        }
    }
}

fn describe(ca: &Ca, request: &Request, plan: &Plan) -> String {
    let mut text = format!(
        "The request says that it was made by {} at {}.\nIts SHA-256 is {}.\n\
         Go on only if the server printed the same: whoever made this file holds the keys below.\n\n\
         This ceremony will:\n",
        quoted(&request.issuer_url),
        request.made_at,
        plan.request_sha256
    );
    let certificates = plan.certificates.iter().map(describe_certificate);
    let crls = plan.crls.iter().map(|root| describe_crl(root, plan.crl_days));
    let rollover = plan.new_root.iter().map(|new| {
        format!(
            "Make a NEW ROOT {} on {}, with its first CRL, since the present one ends on {}.\n     \
             The present root signs a link to it. The server uses it only after a later ceremony.",
            quoted(&new.subject.common_name),
            new.curve,
            ca.current_root().certificate.not_after().strftime("%F")
        )
    });
    for (number, step) in (1..).zip(certificates.chain(crls).chain(rollover)) {
        text += &format!("{number:3}. {step}\n");
    }
    text.extend(plan.warnings.iter().map(|warning| format!("\nWARNING: {warning}.\n")));
    text
}

fn describe_certificate(planned: &PlannedCertificate) -> String {
    let PlannedCertificate { profile, root, preview, predecessor, .. } = planned;
    let power = match profile {
        Profile::TlsServer => format!("be the server {}", printable(&preview.hosts().join(", "))),
        Profile::JwsSigner => "sign answers to readers".into(),
        Profile::DocumentSigner => {
            format!("sign mdocs, with the purpose {}", preview.purposes().join(", "))
        }
        Profile::StatusSigner => "say which mdocs are revoked".into(),
        _ => "say which certificates are revoked".into(),
    };
    let fate = match planned.is_predecessor_revoked {
        true => "is revoked".into(),
        false => format!("has its end on {}", predecessor.not_after().strftime("%F")),
    };
    format!(
        "{} the {profile} ({}), valid until {}.\n     Its {} key {} can {power}.\n     \
         It is under {}, and succeeds {}, which {fate}.",
        if planned.is_signed_already() { "Hand over again, as signed before," } else { "Certify" },
        preview.subject(),
        preview.not_after().strftime("%F"),
        preview.public_key(),
        short_id(preview),
        name_of(root),
        predecessor.serial(),
    )
}

fn describe_crl(root: &Root, days: u32) -> String {
    let is_listed =
        |serial| root.crl.as_ref().is_some_and(|crl| crl.revoked().contains_key(serial));
    let new: Vec<String> =
        root.revoked.keys().filter(|it| !is_listed(it)).map(ToString::to_string).collect();
    let news = match new.is_empty() {
        true => "It revokes nothing new".into(),
        false => format!("It newly revokes {}", new.join(", ")),
    };
    format!("Sign a CRL of {}, for {days} days. {news}.", name_of(&root.certificate))
}

fn name_of(root: &Certificate) -> String {
    format!("the root {} ({})", quoted(&root.subject().label()), short_id(root))
}

fn short_id(certificate: &Certificate) -> String {
    hex::encode(certificate.key_id()).chars().take(16).collect()
}

fn plan_as_json(plan: &Plan) -> Json {
    let certificate = |planned: &PlannedCertificate| {
        json!({
            "profile": planned.profile,
            "subject": planned.preview.subject().to_string(),
            "hosts": planned.preview.hosts(),
            "key_id": hex::encode(planned.preview.key_id()),
            "not_after": planned.preview.not_after(),
            "root": hex::encode(planned.root.key_id()),
            "succeeds": planned.predecessor.serial(),
        })
    };
    json!({
        "request_sha256": plan.request_sha256,
        "certificates": plan.certificates.iter().map(certificate).collect::<Json>(),
        "crls": plan.crls.iter().map(Root::id).collect::<Json>(),
        "rollover": plan.new_root.is_some(),
        "warnings": plan.warnings,
    })
}

const MIN_HASH_DIGITS: usize = 16;
const EXAMPLES: &str = "\
Examples:
  mdoc-pki ceremony request.json --dir ca --dry-run
  mdoc-pki ceremony request.json --dir ca --out answer.json --expect-sha256 9f86d081884c7d65";
