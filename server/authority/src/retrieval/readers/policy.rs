//! Finds the one rule that applies to a reader: the most specific.

use mdoc_core::{Catalog, Permission};
use mdoc_crypto::PublicKey;
use mdoc_crypto::x509::VerifiedPath;
use mdoc_kit::{Failure, files};

use crate::config::{Audience, Policy};

pub struct Policies(Vec<(Subject, Permission)>);

impl Policies {
    /// With no policy at all, anyone may have whatever a holder releases.
    pub fn open(policies: &[Policy], catalog: &Catalog) -> Result<Self, Failure> {
        let mut rules: Vec<(Subject, Permission)> = Vec::new();
        for (position, Policy { audience, allow, retain }) in policies.iter().enumerate() {
            let fault = |what: &dyn std::fmt::Display| {
                Failure::malformed(format!("policy[{position}]: {what}"))
            };
            if let Some(problem) = [allow, retain]
                .into_iter()
                .flat_map(|release| catalog.check_release(release))
                .next()
            {
                return Err(fault(&problem));
            }
            let subject = match audience {
                Audience::Client(id) => Subject::Client(id.clone()),
                Audience::Certificate(file) | Audience::Ca(file) => {
                    Subject::Key(files::read_certificate(file)?.public_key().clone())
                }
                Audience::Known => Subject::Known,
                Audience::Anonymous => Subject::Anonymous,
            };
            if rules.iter().any(|(earlier, _)| *earlier == subject) {
                return Err(fault(&"an earlier policy is for the same readers"));
            }
            rules.push((subject, Permission::new(allow.clone(), retain.clone())));
        }
        rules.extend(policies.is_empty().then(|| (Subject::Anonymous, Permission::everything())));
        Ok(Self(rules))
    }

    /// The client, then the certificate, then its CAs from the nearest, then all known readers. Gives the rule's
    /// place too.
    pub fn find(
        &self,
        path: Option<&VerifiedPath>,
        client: Option<&str>,
    ) -> Option<(usize, &Permission)> {
        let keys = path
            .into_iter()
            .flat_map(VerifiedPath::certificates)
            .map(|each| Subject::Key(each.public_key().clone()));
        let known = (path.is_some() || client.is_some()).then_some(Subject::Known);
        let mut candidates = client
            .map(|id| Subject::Client(id.to_owned()))
            .into_iter()
            .chain(keys)
            .chain(known)
            .chain([Subject::Anonymous]);
        candidates
            .find_map(|candidate| {
                self.0.iter().enumerate().find(|(_, (subject, _))| *subject == candidate)
            })
            .map(|(place, (_, permission))| (place, permission))
    }
}

/// A key, rather than a certificate, so that a renewal keeps its rule.
#[derive(PartialEq)]
enum Subject {
    Client(String),
    Key(PublicKey),
    Known,
    Anonymous,
}
