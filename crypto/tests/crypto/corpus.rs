use std::collections::{BTreeSet, HashMap};

use mdoc_core::testing::corpus;
use mdoc_crypto::x509::lint::{Level, Linter};
use mdoc_crypto::x509::{Certificate, Crl, Profile};

#[test]
fn findings_on_real_certificates_and_crls_agree_with_the_corpus_table() {
    let Some(folder) = corpus("pki") else { return };
    let read = |name: &str| std::fs::read(folder.join(name)).unwrap();
    let table = String::from_utf8(read("FACTS.tsv")).unwrap();
    let mut rows = table.lines().map(|line| line.split('\t'));
    let columns: Vec<&str> = rows.next().unwrap().collect();
    let mut count = 0;
    let mut disagreements = Vec::new();
    for row in rows {
        let facts: HashMap<&str, &str> = columns.iter().copied().zip(row).collect();
        let name = facts["file"];
        let issuer = facts["issuer_file"];
        count += 1;
        let mut linter = Linter::default();
        let names_another_file = issuer.contains('/') && issuer != name;
        linter.issuer = names_another_file.then(|| Certificate::read(&read(issuer)).unwrap());
        let findings = if facts["kind"] == "crl" {
            linter.crl(&Crl::read_all(&read(name)).unwrap()[0])
        } else {
            let certificate = Certificate::read(&read(name)).unwrap();
            assert_eq!(certificate.public_key().to_string(), facts["curve"], "{name}");
            assert_eq!(certificate.not_after().to_string(), facts["not_after"], "{name}");
            let profile = match facts["kind"] {
                "iaca-listed" | "iaca-test" => Profile::Iaca,
                "ds" => Profile::DocumentSigner,
                "reader-ca" | "vical-ca" => continue,
                other => other.parse().unwrap(),
            };
            linter.certificate(&certificate, profile)
        };
        for (level, column) in [(Level::Error, "errors"), (Level::Warning, "warnings")] {
            let ours: BTreeSet<&str> =
                findings.iter().filter(|f| f.level == level).map(|f| &*f.rule).collect();
            let theirs: BTreeSet<&str> = facts[column].split_whitespace().collect();
            if ours != theirs {
                disagreements.push(format!("{name}: we find {ours:?}, the table has {theirs:?}"));
            }
        }
    }
    assert_eq!(count, 260);
    assert!(disagreements.is_empty(), "{}", disagreements.join("\n"));
}
