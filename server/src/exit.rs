//! Ends the process, whatever state an HSM is in.

use std::io::Write;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use mdoc_authority::keys::{HsmUse, hsm_use};
use mdoc_service::deadline::park_until;

/// A normal exit runs a PKCS#11 module's exit handlers. They may wait for an HSM that hangs, or free what a
/// call is still using, so they are skipped during a call, and otherwise given a short time.
pub fn despite_hsm(code: ExitCode) -> ExitCode {
    let grace = match hsm_use() {
        HsmUse::Never => return code,
        HsmUse::Idle => HANDLERS_TIME,
        HsmUse::InCall => Duration::ZERO,
    };
    let _ = std::io::stdout().flush();
    let status = (0..=u8::MAX).find(|&status| ExitCode::from(status) == code).unwrap_or(1);
    let deadline = Instant::now() + grace;
    let exit_at_deadline = move || {
        park_until(deadline);
        signal_hook::low_level::exit(status.into())
    };
    if grace.is_zero() {
        exit_at_deadline();
    }
    let _ = std::thread::Builder::new().spawn(exit_at_deadline);
    code
}

const HANDLERS_TIME: Duration = Duration::from_secs(2);
