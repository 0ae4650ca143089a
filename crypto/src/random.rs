//! Randomness from the operating system.

use mdoc_core::encoding::base64url;
use ring::rand::{SecureRandom, SystemRandom};

use crate::KeyError;

/// `N` unpredictable bytes.
pub fn random_bytes<const N: usize>() -> Result<[u8; N], KeyError> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| KeyError::NoRandomness)?;
    Ok(bytes)
}

/// 192 unpredictable bits as 32 characters of base64url.
pub fn random_token() -> Result<String, KeyError> {
    random_bytes::<24>().map(base64url)
}
