//! The flags that say whom to trust.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use mdoc_client::{Crl, Error, Reader, ReaderBuilder, TrustStore};
use mdoc_crypto::x509::PathError;
use mdoc_kit::Failure;
use mdoc_kit::command::{At, default_cache_folder, note};
use mdoc_kit::files::{self, InFile};
use mdoc_vical::{Feed, Kind, ListError, SignedList, VerifiedList};

#[derive(clap::Args)]
#[command(next_help_heading = "Trust")]
pub struct TrustFlags {
    /// An IACA root, or a bundle of them, trusted for every document type
    #[arg(long, value_name = "CERT", num_args = 1.., required_unless_present = "vical")]
    trust: Vec<PathBuf>,
    /// A trust list, whose roots are trusted for their listed types; give it again for another
    #[arg(long, value_name = "URL|FILE", requires = "vical_root")]
    vical: Vec<String>,
    /// A CA above a list's signer, or the signer itself; with as many as there are lists, they pair in order
    #[arg(long, value_name = "CERT", requires = "vical")]
    vical_root: Vec<PathBuf>,
    /// Also trust the new root that this link certificate, from a --trust root, vouches for
    #[arg(long, value_name = "FILE")]
    link: Vec<PathBuf>,
    /// CRLs to check revocation against
    #[arg(long, value_name = "FILE", num_args = 1..)]
    crl: Vec<PathBuf>,
    /// Go on when no usable CRL can be had; a revocation is still refused
    #[arg(long)]
    allow_unknown_revocation: bool,
    /// Allow a non-public address or network, such as 10.1.0.0/16; loopback is always allowed
    #[arg(long, value_name = "NETWORK")]
    allow_network: Vec<String>,
    /// Where fetched CRLs and lists are remembered [default: ~/.cache/mdoc-authority]
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// How far the issuer's clock may differ from ours
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    leeway: u32,
    #[command(flatten)]
    at: At,
}

impl TrustFlags {
    /// Unless it `is_online`, lists must be files, and no CRL is fetched for them.
    pub fn reader(&self, is_online: bool) -> Result<ReaderBuilder, Failure> {
        let mut store = self.store()?;
        let crls = files::read_crls(&self.crl)?;
        let mut warnings = Vec::new();
        let lists = self.lists_with_their_roots(&mut warnings)?;
        for (source, roots) in &lists {
            let file = Path::new(source);
            match (Feed::is_url(source), is_online) {
                (true, true) => {}
                (true, false) => {
                    return Err(Failure::usage(
                        "--vical is a URL; give a file, or add --fetch-crls to go online",
                    ));
                }
                (false, true) => drop(SignedList::read(&files::read(file)?).in_file(file)?),
                (false, false) => {
                    let list = self.verify_list_file(file, roots, &crls)?;
                    list.add_issuers_to(&mut store);
                    let doubt = (!list.is_signer_unrevoked())
                        .then(|| "its signer's revocation was not checked".to_owned());
                    let all = list.staleness(self.at.now()).into_iter().chain(doubt);
                    warnings.extend(all.map(|warning| format!("{source}: {warning}")));
                }
            }
        }
        let mut builder = Reader::builder(store)
            .allow_loopback()
            .crls(crls)
            .allow_unknown_revocation(self.allow_unknown_revocation)
            .leeway(Duration::from_secs(self.leeway.into()));
        builder = warnings.into_iter().fold(builder, ReaderBuilder::trust_warning);
        for (source, roots) in lists.into_iter().filter(|_| is_online) {
            builder = builder.vical(source, roots);
        }
        for network in &self.allow_network {
            builder = builder.allow_network(network).map_err(Failure::usage)?;
        }
        if let Some(folder) = self.cache.clone().or_else(default_cache_folder) {
            builder = builder.cache_folder(folder);
        }
        Ok(match self.at.at {
            Some(time) => builder.clock(Arc::new(time)),
            None => builder,
        })
    }

    /// A root that served for every list would let one provider sign another's.
    fn lists_with_their_roots(
        &self,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<(&str, TrustStore)>, Failure> {
        let lists = self.vical.len();
        let roots = self.vical_root.len();
        if lists != roots && lists > 1 && roots > 1 {
            let warning = format!(
                "{lists} lists have {roots} roots, so any of those roots can sign any of the \
                 lists; give one --vical-root for each --vical, in the same order"
            );
            // It is said at once too, since a refusal has no warnings.
            note(format_args!("warning: {warning}"));
            warnings.push(warning);
        }
        let mut paired = Vec::new();
        for (position, source) in self.vical.iter().enumerate() {
            let own = self.vical_root.get(position..=position).filter(|_| lists == roots);
            let certificates = files::read_certificates(own.unwrap_or(&self.vical_root))?;
            paired.push((source.as_str(), TrustStore::new(certificates)));
        }
        Ok(paired)
    }

    fn store(&self) -> Result<TrustStore, Failure> {
        let mut store = TrustStore::new(files::read_certificates(&self.trust)?);
        for file in &self.link {
            for link in files::read_certificates(&[file])? {
                let refused = |error: PathError| {
                    Failure::refused(error.code(), format!("the link is refused: {error}"))
                        .about(file)
                };
                store.adopt_link(link, self.at.now()).map_err(refused)?;
            }
        }
        Ok(store)
    }

    fn verify_list_file(
        &self,
        file: &Path,
        roots: &TrustStore,
        crls: &[Crl],
    ) -> Result<VerifiedList, Failure> {
        let signed = SignedList::read(&files::read(file)?).in_file(file)?;
        let now = self.at.now();
        let list = signed.verify(roots, now).and_then(|list| {
            let status = list.path().check_revocation(crls, now);
            list.conclude(status, crls.is_empty() || self.allow_unknown_revocation)
        });
        let is_vical = |list: VerifiedList| match list.kind {
            Kind::Vical => Ok(list),
            found => Err(ListError::OtherKind { found, wanted: Kind::Vical }),
        };
        list.and_then(is_vical)
            .map_err(|error| Failure::refused(Error::code_of_list(&error), error).about(file))
    }
}
