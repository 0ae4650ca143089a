//! How fast the reader's library verifies, on one core.

use std::path::PathBuf;
use std::time::Instant;

use mdoc_core::Catalog;
use mdoc_credentials::{Verifier, retrieval};
use mdoc_crypto::x509::{Crl, TrustStore};
use mdoc_kit::{Clock, SystemClock, files};

use crate::Outcome;

/// Verifies the JWTs of standard input for two seconds, each with its chain and CRL. Prints the rate.
#[derive(clap::Args)]
pub struct Verify {
    root: PathBuf,
    crls: Vec<PathBuf>,
}

impl Verify {
    pub fn run(self) -> Outcome {
        let trust = TrustStore::new([files::read_certificate(&self.root)?]);
        let catalog = Catalog::built_in()?;
        let crls: Vec<Crl> = self
            .crls
            .iter()
            .map(|file| Ok(Crl::from_der(&files::read(file)?)?))
            .collect::<Outcome<_>>()?;
        let verifier = Verifier::new(&trust, &catalog, SystemClock.now());
        let jwts = std::io::read_to_string(std::io::stdin())?;
        let started = Instant::now();
        let mut count = 0;
        for jwt in jwts.lines().cycle().take_while(|_| started.elapsed().as_secs() < 2) {
            retrieval::verify(jwt, &verifier)?.check_revocation(&crls)?;
            count += 1;
        }
        println!("{}", f64::from(count) / started.elapsed().as_secs_f64());
        Ok(())
    }
}
