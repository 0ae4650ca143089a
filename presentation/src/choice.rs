//! Which of a request's alternatives a wallet takes.

use mdoc_core::{DocRequest, age_in_statement, cbor};
use mdoc_crypto::Curve;
use mdoc_crypto::x509::Certificate;

use crate::query::{Alternatives, Claim, Wanted};
use crate::selection::{Held, Proof, Selector};

/// The alternatives of a request, and the rules by which they are met.
#[derive(Debug, Clone)]
pub enum Choice {
    /// All of a set of claims or nothing, each by its exact name.
    Dcql(Alternatives, Algorithms),
    /// A whole set is preferred, but a part of one is an answer too.
    UseCases(Alternatives),
}

/// The COSE algorithms that a site can verify. `None` sets no limit.
#[derive(Debug, Clone, Default)]
pub struct Algorithms {
    pub issuer: Option<Vec<i64>>,
    pub device: Option<Vec<i64>>,
}

/// One document of an answer.
#[derive(Clone)]
pub struct Pick<'a> {
    pub query_id: &'a str,
    pub request: DocRequest,
    pub held: Held<'a>,
}

impl Choice {
    /// The first option of each set that the holder has and approves. Nothing, if a required set has none.
    pub fn pick<'a>(&'a self, usable: &[Held<'a>], selector: &Selector) -> Vec<Pick<'a>> {
        let (Self::Dcql(alternatives, _) | Self::UseCases(alternatives)) = self;
        let picks_by = |fit: Fit| -> Vec<Option<Pick>> {
            let pick = |wanted| self.pick_one(wanted, fit, usable, selector);
            alternatives.credentials.iter().map(pick).collect()
        };
        let fits = match self {
            Self::Dcql(..) => &[Fit::Exact][..],
            Self::UseCases(_) => &[Fit::Whole, Fit::Part],
        };
        let by_fit: Vec<_> = fits.iter().copied().map(picks_by).collect();

        let mut chosen = std::collections::BTreeMap::new();
        for set in &alternatives.sets {
            let first_met = by_fit.iter().find_map(|picks| {
                let with_pick = |&position: &usize| Some((position, picks.get(position)?.clone()?));
                set.options
                    .iter()
                    .find_map(|it| it.iter().map(with_pick).collect::<Option<Vec<_>>>())
            });
            match first_met {
                Some(option) => chosen.extend(option),
                None if set.is_required => return Vec::new(),
                None => {}
            }
        }
        chosen.into_values().collect()
    }

    /// The ages whose value decides between alternatives. A site learns of them even if it gets another
    /// alternative, so they count among the two that it may ask about.
    pub fn ages_tested(&self, usable: &[Held]) -> Vec<u8> {
        let Self::Dcql(alternatives, _) = self else { return Vec::new() };
        let claims = alternatives.credentials.iter().flat_map(|wanted| &wanted.claims);
        let is_held =
            |id: &str| usable.iter().any(|it| it.mdoc.elements().any(|held| held.1 == id));
        let age = |claim: &Claim| age_in_statement(&claim.id).filter(|_| is_held(&claim.id));
        claims.filter(|claim| claim.values.is_some()).filter_map(age).collect()
    }

    fn pick_one<'a>(
        &self,
        wanted: &'a Wanted,
        fit: Fit,
        usable: &[Held<'a>],
        selector: &Selector,
    ) -> Option<Pick<'a>> {
        let suitable: Vec<Held> =
            usable.iter().copied().filter(|it| self.suits(it, wanted)).collect();
        wanted.claim_sets.iter().find_map(|set| {
            let request = wanted.request(set);
            let meets = |held: &Held| {
                has_values(held, wanted, set)
                    && selector.approved.touches(request.doc_type())
                    && fit.holds(&request, &selector.clone().select(&request, held.mdoc).given)
            };
            let held = suitable.iter().copied().find(meets)?;
            Some(Pick { query_id: &wanted.id, request, held })
        })
    }

    fn suits(&self, held: &Held, wanted: &Wanted) -> bool {
        if held.mdoc.doc_type() != wanted.doc_type {
            return false;
        }
        let Self::Dcql(_, algorithms) = self else { return true };
        let chain = held.mdoc.unverified_chain();
        let issuer_curve = chain.first().and_then(|signer| signer.public_key().curve());
        wanted.takes_authority(chain.iter().filter_map(Certificate::authority_key_id))
            && algorithms.take(issuer_curve, held.proof)
    }
}

impl Algorithms {
    fn take(&self, issuer_curve: Option<Curve>, proof: Proof) -> bool {
        let signs =
            |curve: Option<Curve>, alg| curve.is_some_and(|it| it.takes_cose_algorithm(alg));
        let makes_mac = |curve: Option<Curve>, alg| {
            alg == HMAC_256 || curve.is_some_and(|curve| MACS.contains(&(alg, curve)))
        };
        let proves = |&alg: &i64| match proof {
            Proof::Signature(key) => signs(key.public_key().curve(), alg),
            Proof::AsyncSignature(key) => signs(key.public_key().curve(), alg),
            Proof::Mac(key, _) => makes_mac(key.own_key().curve(), alg),
            Proof::AsyncMac(key, _) => makes_mac(key.own_key().curve(), alg),
        };
        self.issuer.as_ref().is_none_or(|all| all.iter().any(|&alg| signs(issuer_curve, alg)))
            && self.device.as_ref().is_none_or(|all| all.iter().any(proves))
    }
}

/// How well the elements that would be given must answer a request.
#[derive(Clone, Copy)]
pub enum Fit {
    Exact,
    /// Another age's statement may answer.
    Whole,
    Part,
}

impl Fit {
    pub fn holds(self, request: &DocRequest, given: &[(String, String)]) -> bool {
        let mut asked = request.elements().iter();
        match self {
            Self::Exact => asked.all(|it| given.contains(&(it.namespace.clone(), it.id.clone()))),
            Self::Whole => {
                asked.all(|it| given.iter().any(|(namespace, id)| it.is_answered_by(namespace, id)))
            }
            Self::Part => !given.is_empty(),
        }
    }
}

fn has_values(held: &Held, wanted: &Wanted, set: &[usize]) -> bool {
    wanted.claims_in(set).filter(|claim| claim.values.is_some()).all(|claim| {
        held.mdoc.elements().any(|(namespace, id, value)| {
            namespace == claim.namespace && id == claim.id && claim.takes(&cbor::to_json(value))
        })
    })
}

const HMAC_256: i64 = 5;
pub const MAC_ON_P256: i64 = -65537;
/// OpenID4VP's own numbers for a MAC on each curve.
const MACS: [(i64, Curve); 9] = [
    (MAC_ON_P256, Curve::P256),
    (-65538, Curve::P384),
    (-65539, Curve::P521),
    (-65540, Curve::X25519),
    (-65541, Curve::X448),
    (-65542, Curve::BrainpoolP256r1),
    (-65543, Curve::BrainpoolP320r1),
    (-65544, Curve::BrainpoolP384r1),
    (-65545, Curve::BrainpoolP512r1),
];
