//! `isomdl-check mdl|reader ROOT.pem LEAF.pem` prints isomdl's objections, one to a line.

use isomdl::definitions::x509::X5Chain;
use isomdl::definitions::x509::trust_anchor::{PemTrustAnchor, TrustAnchorRegistry, TrustPurpose};
use isomdl::definitions::x509::validation::ValidationRuleset;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [rules, root, leaf] = arguments.as_slice() else {
        return Err("usage: isomdl-check mdl|reader ROOT.pem LEAF.pem".into());
    };
    let (rules, purpose) = match rules.as_str() {
        "mdl" => (ValidationRuleset::Mdl, TrustPurpose::Iaca),
        _ => (ValidationRuleset::MdlReaderOneStep, TrustPurpose::ReaderCa),
    };
    let anchor = PemTrustAnchor { certificate_pem: std::fs::read_to_string(root)?, purpose };
    let anchors = TrustAnchorRegistry::from_pem_certificates(vec![anchor])?;
    let chain = X5Chain::builder().with_pem_certificate(&std::fs::read(leaf)?)?.build()?;
    for objection in rules.validate(&chain, &anchors).errors {
        println!("{objection}");
    }
    Ok(())
}
