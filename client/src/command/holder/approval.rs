//! Showing a request to the holder, and getting the answer from a flag or the terminal.

use std::io::IsTerminal;

use mdoc_client::holder::{Approval, AskedElement, ConsentRequest, ReaderName, Release};
use mdoc_client::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_core::encoding::{printable, quoted};
use mdoc_kit::Failure;
use mdoc_kit::command::note;

#[derive(clap::Args)]
pub struct ApprovalFlag {
    /// The answer, in place of being asked
    #[arg(long, value_name = "all|none|ID,…", value_delimiter = ',')]
    approve: Vec<String>,
}

impl ApprovalFlag {
    /// For before a request is waited for.
    pub fn check(&self) -> Result<(), Failure> {
        let is_word = |name: &String| name == "all" || name == "none";
        if self.approve.len() > 1 && self.approve.iter().any(is_word) {
            return Err(Failure::usage("--approve takes all, or none, or a list of elements"));
        }
        // A slip of the finger must not be sent as a refusal.
        let catalog = mdoc_kit::catalog(&[])?;
        let is_known = |name: &&String| {
            name.contains(':')
                || *name == "age_over_NN"
                || catalog.types().iter().any(|schema| schema.namespace_of(name).is_some())
        };
        let slip = |name: &String| {
            let licence = catalog.get(MDL_DOCTYPE)?;
            licence
                .check_name(MDL_NAMESPACE, name)
                .filter(|_| licence.is_near_miss(MDL_NAMESPACE, name))
        };
        self.approve.iter().filter(|name| !is_word(name) && !is_known(name)).find_map(slip).map_or(
            Ok(()),
            |problem| {
                Err(Failure::usage(format!(
                    "--approve: {problem} To name it all the same, write NAMESPACE:ID"
                )))
            },
        )
    }

    pub fn decide(&self, request: &ConsentRequest) -> Result<Approval, Failure> {
        note(describe(request));
        if !self.approve.is_empty() {
            return Ok(read(&self.approve, request).0);
        }
        loop {
            note("Share all, none, or which of them?");
            let mut line = String::new();
            if std::io::stdin().read_line(&mut line).map_err(Failure::usage)? == 0 {
                return Err(Failure::usage(
                    "no answer was given; without a terminal, use --approve",
                ));
            }
            let words: Vec<String> = line
                .split([',', ' ', '\r', '\n'])
                .filter(|word| !word.is_empty())
                .map(Into::into)
                .collect();
            // A slip at the terminal is asked again, since an answer cannot be taken back.
            match read(&words, request) {
                (approval, is_exact)
                    if !words.is_empty() && (is_exact || !std::io::stdin().is_terminal()) =>
                {
                    return Ok(approval);
                }
                _ => {}
            }
        }
    }
}

pub fn describe_reader(reader: &ReaderName) -> String {
    match (&reader.name, reader.verified) {
        (Some(name), true) => format!("The verified reader {}", quoted(name)),
        (Some(name), false) => {
            format!("An UNVERIFIED reader that calls itself {}", quoted(name))
        }
        (None, _) => "An anonymous reader".into(),
    }
}

fn describe(request: &ConsentRequest) -> String {
    let mut text = format!("{} asks for:", describe_reader(&request.reader));
    for document in request.elements.chunk_by(|a, b| a.doctype == b.doctype) {
        text.extend(document.first().map(|first| format!("\n  {}", printable(&first.doctype))));
        for element in document {
            let remark = match (element.releasable, element.retain) {
                (false, _) => "cannot be shared, whatever you answer",
                (true, true) => "WILL BE KEPT",
                (true, false) => "not kept",
            };
            text += &format!("\n    {:28} {remark}", printable(&element.id));
            text.extend(
                element.essential.then_some("; without it, nothing of this document is shared"),
            );
            text.extend(
                element.instead.first().map(|_| {
                    format!("; answered with {}", printable(&element.instead.join(" or ")))
                }),
            );
        }
    }
    text
}

/// Also gives whether every name is of something that was asked for. The others approve nothing.
fn read(words: &[String], request: &ConsentRequest) -> (Approval, bool) {
    match words {
        [word] if word.eq_ignore_ascii_case("all") => return (Approval::All, true),
        [word] if word.eq_ignore_ascii_case("none") => return (Approval::None, true),
        _ => {}
    }
    let names = |word: &String, e: &AskedElement| {
        let id = word.strip_prefix(&format!("{}:", e.namespace)).unwrap_or(word);
        id == e.id || id == "age_over_NN" && mdoc_core::age_in_statement(&e.id).is_some()
    };
    let unasked: Vec<&String> =
        words.iter().filter(|word| !request.elements.iter().any(|e| names(word, e))).collect();
    unasked
        .iter()
        .for_each(|word| note(format_args!("warning: {} was not asked for", quoted(word))));
    let chosen = request.elements.iter().filter(|e| words.iter().any(|word| names(word, e)));
    let release =
        Release::of(chosen.map(|e| (e.doctype.as_str(), e.namespace.as_str(), e.id.as_str())));
    (Approval::Only(release), unasked.is_empty())
}
