//! `mdoc-server check`.

use mdoc_authority::Replica;
use mdoc_authority::health::{Capability, Checked, Finding, Judgement, Level, State, check};
use mdoc_core::ErrorCode;
use mdoc_core::encoding::printable;
use mdoc_kit::Failure;
use mdoc_kit::command::{At, Report, table};
use serde_json::json;

use super::arguments::ConfigFile;
use crate::http::{Sockets, wire};

/// Say what readers and wallets would conclude now and in 30 days, with a remedy for each problem. It changes nothing
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Check {
    #[command(flatten)]
    config: ConfigFile,
    #[command(flatten)]
    at: At,
}

impl Check {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load_with_whole_paths()?;
        let Checked { mut judgement, passed, would_start } = check(&config, self.at.now())?;
        let is_running =
            judgement.replicas.iter().any(|replica| replica.name == Replica::name_for(&config));
        if let Some(failure) = (!is_running).then(|| Sockets::bind(&config).err()).flatten() {
            let remedy = "unless this server is running already, free that port or choose another";
            judgement.findings.push(Finding::new("port-taken", "listeners", failure, remedy));
        }

        let errors =
            judgement.findings.iter().filter(|finding| finding.level == Level::Error).count();
        let verdict = match errors {
            0 => "The server can serve.".into(),
            _ if would_start => format!(
                "The server starts, but these fail: {}. Mend the {errors} marked as errors.",
                judgement.names_of(State::Failing).join(", ")
            ),
            _ if is_running => format!(
                "The running server cannot take this, and a restart would fail: mend the {errors} marked as errors. \
                 /v1/health says how it is doing meanwhile."
            ),
            _ => format!("The server cannot serve: mend the {errors} marked as errors."),
        };
        let passed = with_what_was_judged(passed, &judgement);
        let text = passed.iter().map(|subject| format!("ok       {subject}\n")).collect::<String>()
            + &inventory(&judgement)
            + &describe(&judgement)
            + &verdict;

        let mut json = wire::health::Judgement::from(&judgement);
        json.findings.extend(passed.into_iter().map(|subject| wire::health::Finding {
            code: "ok",
            level: "ok",
            subject,
            message: String::new(),
            remedy: String::new(),
            capabilities: Vec::new(),
        }));
        let mut json = json!(json);
        json.as_object_mut().map(|members| members.insert("ok".into(), (errors == 0).into()));
        Ok(Report::new(text, json).negative_if(errors > 0, ErrorCode::CheckFailed, &verdict))
    }
}

/// The findings, and the state of each capability.
pub fn describe(judgement: &Judgement) -> String {
    let finding = |Finding { level, code, subject, message, remedy, .. }: &Finding| {
        let line = format!("{:8} {subject}: {message} [{code}]", level.name());
        format!("{}\n         Remedy: {}.\n", printable(&line), printable(remedy))
    };
    let of_state = |state: State| {
        let names = judgement.names_of(state);
        (!names.is_empty()).then(|| format!("{:8} {}\n", state.name(), names.join(", ")))
    };
    let findings: String = judgement.findings.iter().map(finding).collect();
    let states: String = State::ALL.into_iter().filter_map(of_state).collect();
    [findings, states]
        .into_iter()
        .filter(|part| !part.is_empty())
        .map(|part| format!("\n{part}"))
        .collect::<String>()
        + "\n"
}

fn inventory(judgement: &Judgement) -> String {
    let rows = judgement.items.iter().map(|item| {
        [
            item.state.name().into(),
            item.ends_at.strftime("%F").to_string(),
            item.id.clone(),
            printable(&item.subject).into(),
        ]
    });
    let heading = ["STATE", "ENDS", "SERIAL OR KEY ID", "WHAT"].map(Into::into);
    if judgement.items.is_empty() {
        String::new()
    } else {
        format!("\n{}", table([heading].into_iter().chain(rows)))
    }
}

/// Adds what the judgement has looked at, and found nothing wrong with.
fn with_what_was_judged(mut passed: Vec<String>, judgement: &Judgement) -> Vec<String> {
    let has_finding = |is_it: &dyn Fn(&Finding) -> bool| judgement.findings.iter().any(is_it);
    passed.extend((!has_finding(&|it| it.code == "secret-exposed")).then(|| "file modes".into()));
    let has_no_retrieval = judgement.state_of(Capability::Retrieval) == State::Off;
    passed.extend(has_no_retrieval.then(|| "server retrieval is off".into()));
    let crls =
        judgement.items.iter().filter(|item| item.kind == "crl").map(|item| item.subject.clone());
    passed.extend(crls.filter(|subject| !has_finding(&|it| it.subject == *subject)));
    passed
}

const EXAMPLES: &str = "\
Example:
  mdoc-server check --config server.toml

Exit codes: 0 nobody is refused; 1 a capability fails, or the server would not start; 2 the configuration cannot be read.";
