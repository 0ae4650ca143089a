//! The flags that say whom to trust.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use mdoc_client::{Crl, Error, Reader, ReaderBuilder, Role, TrustFile, TrustStore};
use mdoc_crypto::x509::{PathError, RevocationError};
use mdoc_kit::Failure;
use mdoc_kit::command::{At, note};
use mdoc_kit::files::{self, InFile};
use mdoc_net::ProxyFlags;
use mdoc_net::kept::Origin;
use mdoc_vical::trust::{Anchors, ListSource};
use mdoc_vical::{AnySigned, ListError};

use crate::lists::cache_folder;

#[derive(clap::Args)]
#[command(next_help_heading = "Trust")]
pub struct TrustFlags {
    /// An IACA root, or a bundle of them, trusted for every document type
    #[arg(long, value_name = "CERT", num_args = 1.., required_unless_present_any = ["vical", "trust_file"])]
    trust: Vec<PathBuf>,
    /// A TOML file of lists and roots, each with what it may vouch for
    #[arg(long, value_name = "FILE")]
    trust_file: Option<PathBuf>,
    /// A VICAL or an ETSI list, whose roots are trusted for their listed types; give it again for another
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
    /// Where fetched CRLs and lists are remembered; it goes before a trust file's `cache` [default: ~/.cache/mdoc-authority]
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// How far the issuer's clock may differ from ours
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    leeway: u32,
    #[command(flatten)]
    proxy: ProxyFlags,
    #[command(flatten)]
    at: At,
}

impl TrustFlags {
    /// Unless it `is_online`, those of `--vical` must be files, and no CRL is fetched for them.
    pub fn reader(&self, is_online: bool) -> Result<ReaderBuilder, Failure> {
        let mut store = self.store()?;
        let crls = files::read_crls(&self.crl)?;
        let mut warnings = Vec::new();
        let lists = self.lists_with_their_roots(&mut warnings)?;
        for (source, roots) in &lists {
            let file = Path::new(source);
            match (Origin::of(source).is_url(), is_online) {
                (true, true) => {}
                (true, false) => {
                    return Err(Failure::usage(
                        "--vical is a URL; give a file, or add --fetch-crls to go online",
                    ));
                }
                (false, true) => drop(AnySigned::read(&files::read(file)?).in_file(file)?),
                (false, false) => {
                    let roots = roots.roots().cloned().collect();
                    let list = ListSource::new(source, roots, Some(Role::Issuers));
                    warnings.extend(self.add_list_file(&list, &crls, &mut store)?);
                }
            }
        }
        let mut builder = Reader::builder(store)
            .allow_loopback()
            .proxy(self.proxy.open()?)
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
        let read = |path: &PathBuf| read_trust_file(path, Role::Issuers);
        let trust_file = self.trust_file.as_ref().map(read).transpose()?;
        if let Some(folder) = cache_folder(self.cache.as_ref(), trust_file.as_ref()) {
            builder = builder.cache_folder(folder);
        }
        builder = trust_file.into_iter().fold(builder, ReaderBuilder::trust_file);
        Ok(match self.at.at {
            Some(time) => builder.at(time),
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

    /// Gives the list's warnings.
    fn add_list_file(
        &self,
        source: &ListSource,
        crls: &[Crl],
        store: &mut TrustStore,
    ) -> Result<Vec<String>, Failure> {
        let file = Path::new(&source.location);
        let signed = AnySigned::read(&files::read(file)?).in_file(file)?;
        let now = self.at.now();
        let refused =
            |error: ListError| Failure::refused(Error::code_of_list(&error), error).about(file);
        let list = signed.verify(&source.roots, Role::Issuers, now).map_err(refused)?;
        let is_unchecked =
            match list.revocable_signer().map(|path| path.check_revocation(crls, now)) {
                Some(Ok(())) => false,
                None => list.as_cose().is_some(),
                Some(Err(RevocationError::Undetermined { .. }))
                    if crls.is_empty() || self.allow_unknown_revocation =>
                {
                    true
                }
                Some(Err(refusal)) => return Err(refused(refusal.into())),
            };
        let mut anchors = Anchors::new(std::mem::take(store));
        anchors.add(source, &list, now);
        *store = Arc::unwrap_or_clone(anchors.roots);
        let doubt = is_unchecked.then(|| "its signer's revocation was not checked".to_owned());
        let all = list.as_cose().and_then(|list| list.staleness(now)).into_iter().chain(doubt);
        Ok(all.map(|warning| format!("{}: {warning}", source.name)).collect())
    }
}

/// A file that has nothing for this command is a mistake, which would show only as refusals.
pub fn read_trust_file(path: &Path, role: Role) -> Result<TrustFile, Failure> {
    let file = TrustFile::read(path)?;
    match file.serves(role) {
        true => Ok(file),
        false => Err(Failure::usage(format!("it has no list and no root for {role}")).about(path)),
    }
}
