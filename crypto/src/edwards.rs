//! OpenSSL takes any bytes of the right length for an EdDSA key; this asks whether they are a point.

use openssl::bn::{BigNum, BigNumContext};
use openssl::error::ErrorStack;

use crate::Curve;

/// True on every other curve, where OpenSSL checks.
pub fn is_usable(curve: Curve, encoded: &[u8]) -> bool {
    !matches!(curve, Curve::Ed25519 | Curve::Ed448) || is_on_curve(curve, encoded).unwrap_or(false)
}

/// RFC 8032, 5.1.3 and 5.2.3: x² = (y² - 1) / (d y² - a), and a quotient is a square if the product is.
fn is_on_curve(curve: Curve, encoded: &[u8]) -> Result<bool, ErrorStack> {
    let one = BigNum::from_u32(1)?;
    let mut scratch = BigNumContext::new()?;
    let number = BigNum::from_dec_str;
    // Ed25519's d is a fraction, so there d and a are both multiplied by the square 121666².
    let (p, d, a) = match curve {
        Curve::Ed25519 => {
            (&(&one << 255) - &number("19")?, number("-14802493890")?, number("-14802615556")?)
        }
        _ => (&(&(&one << 448) - &(&one << 224)) - &one, number("-39081")?, number("1")?),
    };
    let mut digits: Vec<u8> = encoded.iter().rev().copied().collect();
    digits.iter_mut().take(1).for_each(|top| *top &= 0x7F);
    let y = BigNum::from_slice(&digits)?;
    let square = &y * &y;
    let mut symbol = BigNum::new()?;
    let mut product = BigNum::new()?;
    product.mod_mul(&(&square - &one), &(&(&d * &square) - &a), &p, &mut scratch)?;
    symbol.mod_exp(&product, &(&p >> 1), &p, &mut scratch)?;
    Ok(y < p && y.num_bits() > 0 && symbol == one)
}
