//! Whether people can sign in at another party's provider.

use super::finding::{Capability, Finding, Findings, State};
use super::situation::Situation;
use crate::sign_in::RelyingParty;

pub(super) fn judge(Situation { upstreams, .. }: &Situation, findings: &mut Findings) {
    if let Some(provider) = &upstreams.holder_sign_in {
        let subject = format!("sign-in provider {}", provider.issuer());
        judge_provider(
            provider,
            &subject,
            "openid4vci.sign_in",
            Capability::HolderSignIn,
            findings,
        );
    }
    if let Some(provider) = &upstreams.staff_sign_in {
        let subject = format!("staff's sign-in provider {}", provider.issuer());
        judge_provider(provider, &subject, "admin.oidc", Capability::StaffSignIn, findings);
    }
}

fn judge_provider(
    provider: &RelyingParty,
    subject: &str,
    section: &str,
    capability: Capability,
    findings: &mut Findings,
) {
    if let Some(cause) = provider.away() {
        let remedy =
            format!("see that the provider runs, and that {section}.issuer and ca are right");
        let finding = Finding::new("sign-in-unavailable", subject, cause, remedy);
        findings.add(finding.making(&[capability], State::Failing));
    }
    if let Some((count, cause)) = provider.failures() {
        let message = format!(
            "the last sign-in on this replica failed, which makes {count} in a row: {cause}"
        );
        let remedy = format!("compare [{section}] with our client's settings at the provider");
        // One person may simply lack the claim.
        let users = if count >= FAILURES_IN_A_ROW { &[capability][..] } else { &[] };
        let finding = Finding::new("sign-in-failed", subject, message, remedy);
        findings.add(finding.making(users, State::AtRisk));
    }
}

const FAILURES_IN_A_ROW: u32 = 3;
