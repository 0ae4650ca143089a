//! `mdoc-server renewal`.

use std::path::PathBuf;

use mdoc_authority::Replica;
use mdoc_authority::access::Principal;
use mdoc_authority::health::check;
use mdoc_authority::renewal::{Installed, Renewal, Requested, RequestedCertificate, Wishes};
use mdoc_core::ErrorCode;
use mdoc_core::encoding::{printable, quoted};
use mdoc_crypto::x509::{Certificate, Profile, Serial};
use mdoc_kit::command::{At, Report};
use mdoc_kit::renewal::Answer;
use mdoc_kit::{Failure, files};
use serde_json::{Value as Json, json};

use super::arguments::{ConfigFile, system_clock};
use super::check::describe;
use crate::http::wire;

/// Renew certificates and CRLs: a request here, `mdoc-pki ceremony` at the CA, and then its answer here
#[derive(clap::Subcommand)]
pub enum RenewalCommand {
    Request(Request),
    Install(Install),
}

impl RenewalCommand {
    pub fn run(self) -> Result<Report, Failure> {
        match self {
            Self::Request(command) => command.run(),
            Self::Install(command) => command.run(),
        }
    }
}

/// Make new keys for all that ends within 120 days or is revoked, and write the request for the CA
#[derive(clap::Args)]
#[command(after_help = REQUEST_EXAMPLES)]
pub struct Request {
    #[command(flatten)]
    config: ConfigFile,
    /// Where to write it. It holds no secret
    #[arg(long, value_name = "BUNDLE")]
    out: PathBuf,
    /// Renew every certificate, whether or not it is due
    #[arg(long)]
    all: bool,
    /// Also renew the certificate with this serial, as `check` lists it, such as one that is about to be revoked
    #[arg(long, value_name = "SERIAL")]
    replace: Vec<Serial>,
    /// Move to the newest root now. Readers and trust lists must have it [default: once it is 180 days old]
    #[arg(long = "move", conflicts_with = "root_id")]
    moves: bool,
    /// Move to the root with this key id, or stay under it
    #[arg(long, value_name = "KEY_ID")]
    root_id: Option<String>,
    /// Forget the keys of earlier requests that were never installed, as after a break-in
    #[arg(long)]
    discard_earlier: bool,
    #[command(flatten)]
    at: At,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

impl Request {
    fn run(self) -> Result<Report, Failure> {
        let config = self.config.load()?;
        config.check_output(&self.out, self.force)?;
        let wishes = Wishes {
            all: self.all,
            replace: self.replace,
            moves: self.moves,
            root_id: self.root_id,
            discards_earlier: self.discard_earlier,
        };
        let renewal = Renewal::open(&config, &system_clock())?;
        let Requested { request, certificates } =
            renewal.request(&Principal::command(), &wishes, self.at.now())?;
        files::write(&self.out, request.to_text())?;

        let out = self.out.display();
        let sha256 = request.sha256();
        let mut text = match certificates.is_empty() {
            true => format!("No certificate is due, so {out} asks only for new CRLs.\n"),
            false => format!("{out} asks for new CRLs, and for a successor to each of these:\n"),
        };
        for RequestedCertificate { profile, name, predecessor, reason, token, .. } in &certificates
        {
            text += &format!("  the {profile} {} ({predecessor}), since {reason}\n", quoted(name));
            text.extend(token.iter().map(|place| format!("    its key is {place}\n")));
        }
        if let Some(moving) =
            certificates.iter().find(|it| it.is_moving && it.profile == Profile::TlsServer)
        {
            text += &format!(
                "\nThis MOVES the server to the root {}. A reader that lacks that root will refuse it.\n\
                 To stay, make the request again with --root-id and the present root's key id.\n",
                moving.root
            );
        }
        text.extend(wishes.replace.iter().map(|serial| {
            format!("\n{serial} stays valid unless it is revoked. If its key is stolen, run `mdoc-pki revoke {serial}` before the ceremony.\n")
        }));
        text += &format!(
            "\nIts SHA-256 is {sha256}. Bring that to the CA by another way than the file, and there run:\n  \
             mdoc-pki ceremony {out} --dir CA --out answer.json --expect-sha256 {sha256:.16}"
        );
        let as_json = |it: &RequestedCertificate| json!({"profile": it.profile, "name": it.name, "succeeds": it.predecessor, "root": it.root, "reason": it.reason});
        let requests: Json = certificates.iter().map(as_json).collect();
        Ok(Report::new(text, json!({"file": self.out, "sha256": sha256, "requests": requests})))
    }
}

/// Check the CA's answer, and put all of it to use on every replica, or none of it. It takes no restart
#[derive(clap::Args)]
#[command(after_help = INSTALL_EXAMPLES)]
pub struct Install {
    /// What `mdoc-pki ceremony` wrote
    answer: PathBuf,
    #[command(flatten)]
    config: ConfigFile,
}

impl Install {
    fn run(self) -> Result<Report, Failure> {
        let config = self.config.load_with_whole_paths()?;
        let answer = Answer::read(&self.answer)?;
        let clock = system_clock();
        let renewal = Renewal::open(&config, &clock)?;
        let installed = renewal.install(&Principal::command(), &answer)?;
        let behind = renewal.await_replicas(&installed)?;
        let judgement = check(&config, clock.now())?.judgement;

        let mut text = describe_installed(&installed);
        for Replica { name, state, .. } in &behind {
            let why = state
                .refusal
                .as_deref()
                .unwrap_or("it has not answered. It may have crashed, or its HSM may lack a key");
            text += &printable(&format!("The replica {name} has not taken it in: {why}"));
            text += "\n";
        }
        text += &describe(&judgement);
        let certificate = |(profile, it): &(_, Certificate)| json!({"profile": profile, "serial": it.serial(), "not_after": it.not_after()});
        let key_id = |root: &Certificate| hex::encode(root.key_id());
        let json = json!({
            "certificates": installed.certificates.iter().map(certificate).collect::<Json>(),
            "files": installed.files,
            "new_roots": installed.new_roots.iter().map(key_id).collect::<Json>(),
            "moved_to": installed.moves_to,
            "replicas_behind": behind.iter().map(|replica| replica.name.as_str()).collect::<Json>(),
            "health": wire::health::Judgement::from(&judgement),
        });
        let error = "it is installed, but not every replica has taken it in";
        Ok(Report::new(text, json).negative_if(!behind.is_empty(), ErrorCode::CheckFailed, error))
    }
}

fn describe_installed(
    Installed { certificates, files, new_roots, unknown_roots, moves_to, .. }: &Installed,
) -> String {
    let mut text = match certificates.is_empty() && files.is_empty() {
        true => "This answer was installed already, and nothing has changed.\n".to_owned(),
        false => "Installed:\n".to_owned(),
    };
    for (profile, it) in certificates {
        let name = quoted(&it.subject().label());
        text += &format!(
            "  the {profile} {name} ({}), valid until {}\n",
            it.serial(),
            it.not_after().strftime("%F")
        );
    }
    text.extend(
        files.iter().filter(|path| !path.starts_with("issued/")).map(|path| format!("  {path}\n")),
    );
    text.extend(moves_to.iter().map(|root| format!("The server has MOVED to the root {root}.\n")));
    for root in new_roots {
        text += &format!(
            "The new root {} is published, with the SHA-256 {}.\n\
             Give it to trust list providers and readers. Once they have it, hold a ceremony with --move.\n",
            hex::encode(root.key_id()),
            root.fingerprint()
        );
    }
    for root in unknown_roots {
        text += &format!(
            "No link leads to the CA's root {}, so nothing of it is installed. To use it, add it to repository.roots.\n",
            hex::encode(root.key_id())
        );
    }
    text
}

const REQUEST_EXAMPLES: &str = "\
Examples:
  mdoc-server renewal request --config server.toml --out request.json
  mdoc-server renewal request --config server.toml --out request.json --move";
const INSTALL_EXAMPLES: &str = "\
Example:
  mdoc-server renewal install answer.json --config server.toml

Exit codes: 0 it is in use; 1 it is refused, or a replica has not taken it in; 2 a file cannot be read.";
