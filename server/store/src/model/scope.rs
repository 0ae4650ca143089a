//! The rights that an admin key or a role can have.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scope {
    All,
    Read,
    Write,
    Status,
    Erase,
    Tokens,
    Devices,
    Issue,
    Readers,
    Audit,
    Repository,
    Search,
    Report,
    Lookup,
    Wallets,
    IssueMdoc,
    IssueJwt,
    IssueClaim169,
    Suspend,
}

impl Scope {
    pub const EACH: [Self; 19] = [
        Self::All,
        Self::Read,
        Self::Write,
        Self::Status,
        Self::Erase,
        Self::Tokens,
        Self::Devices,
        Self::Issue,
        Self::Readers,
        Self::Audit,
        Self::Repository,
        Self::Search,
        Self::Report,
        Self::Lookup,
        Self::Wallets,
        Self::IssueMdoc,
        Self::IssueJwt,
        Self::IssueClaim169,
        Self::Suspend,
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::EACH.into_iter().find(|scope| scope.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::Read => "read",
            Self::Write => "write",
            Self::Status => "status",
            Self::Erase => "erase",
            Self::Tokens => "tokens",
            Self::Devices => "devices",
            Self::Issue => "issue",
            Self::Readers => "readers",
            Self::Audit => "audit",
            Self::Repository => "repository",
            Self::Search => "search",
            Self::Report => "report",
            Self::Lookup => "lookup",
            Self::Wallets => "wallets",
            Self::IssueMdoc => "issue-mdoc",
            Self::IssueJwt => "issue-jwt",
            Self::IssueClaim169 => "issue-claim169",
            Self::Suspend => "suspend",
        }
    }

    /// What it allows, for whoever chooses one.
    pub fn description(self) -> &'static str {
        match self {
            Self::All => "Everything, also scopes that later releases add",
            Self::Read => "Read and list documents, with their status",
            Self::Write => "Add and replace documents",
            Self::Status => {
                "Suspend, resume and revoke documents, revoke devices and copies, switch retrieval; with `write`, reissue"
            }
            Self::Erase => "Erase documents and holders",
            Self::Tokens => "Mint tokens, and so release any holder's data",
            Self::Devices => "Enrol devices, and so release any holder's data",
            Self::Issue => {
                "Issue signed mdocs, JWTs and Claim 169 codes, and so read any holder's data"
            }
            Self::Readers => "Register and delete OpenID clients",
            Self::Audit => "Read the audit log",
            Self::Repository => "Upload certificates, CRLs and lists",
            Self::Search => "Find holders by document number, or by family name and birth date",
            Self::Report => "Read all that is held about one holder, for a subject access request",
            Self::Lookup => {
                "Part of `read`: one holder's documents, status, devices, copies and codes, and no listing"
            }
            Self::Wallets => {
                "List and revoke a holder's devices, signed copies and enrolment codes, and nothing else"
            }
            Self::IssueMdoc => "Part of `issue`: mdocs alone",
            Self::IssueJwt => "Part of `issue`: JWTs alone",
            Self::IssueClaim169 => "Part of `issue`: Claim 169 codes alone",
            Self::Suspend => "Part of `status`: suspend and resume documents, and never revoke one",
        }
    }

    pub fn list(all: &[Self]) -> String {
        all.iter().map(|scope| scope.name()).collect::<Vec<_>>().join(",")
    }
}

impl std::fmt::Display for Scope {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(self.name())
    }
}
