// What the judges of presentations add to mdoc-context.js: HPKE, readers' chains, and elements as JSON.
import { X509Certificate, verify } from "node:crypto";
import { DateOnly, isoMdocDcApiHpkeSuite } from "@owf/mdoc";
import { AEAD_AES_128_GCM, CipherSuite, KDF_HKDF_SHA256, KEM_DHKEM_P256_HKDF_SHA256 } from "hpke";
import { context as basic, der } from "./mdoc-context.js";

export const MDL = "org.iso.18013.5.1.mDL";
export const NAMESPACE = "org.iso.18013.5.1";

const HASHES = { [-7]: "sha256", [-35]: "sha384", [-36]: "sha512" };
const suite = new CipherSuite(KEM_DHKEM_P256_HKDF_SHA256, KDF_HKDF_SHA256, AEAD_AES_128_GCM);

export const context = {
  ...basic,
  crypto: { ...basic.crypto, hpke: { suites: [isoMdocDcApiHpkeSuite], seal, open } },
  cose: { ...basic.cose, sign1: { ...basic.cose.sign1, verify: verifySignature } },
  x509: { ...basic.x509, getPublicKey, verifyCertificateChain },
};

export const base64url = (bytes) => Buffer.from(bytes).toString("base64url");
export const certificates = (pem = "") => (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(der);

// As RFC 8949 section 6.1 has it, which is what DCQL compares.
export function toJson(value) {
  if (value instanceof Uint8Array) return base64url(value);
  if (value instanceof DateOnly) return value.toISOString();
  if (value instanceof Date) return value.toISOString().replace(".000Z", "Z");
  if (value instanceof Map) return Object.fromEntries([...value].map(([name, member]) => [name, toJson(member)]));
  return Array.isArray(value) ? value.map(toJson) : value;
}

export const elementsOf = (items = []) => toJson(new Map(items.map((item) => [item.elementIdentifier, item.elementValue])));

// A null counts as left out, which suits callers in Python.
export const parseInput = (text) => JSON.parse(text, (_, item) => item ?? undefined);

async function seal({ recipientPublicKey, info, plaintext }) {
  const key = await suite.DeserializePublicKey(recipientPublicKey.publicKey);
  const { encapsulatedSecret, ciphertext } = await suite.Seal(key, plaintext, { info });
  return { enc: encapsulatedSecret, ciphertext };
}

async function open({ recipientKey, enc, info, ciphertext }) {
  const privateKey = await suite.DeserializePrivateKey(recipientKey.privateKey);
  const publicKey = await suite.DeserializePublicKey(recipientKey.publicKey);
  return suite.Open({ privateKey, publicKey }, enc, ciphertext, { info });
}

// CoseKey.fromJwk refuses P-384, and the package only hands this key back to verifySignature.
function getPublicKey({ certificate }) {
  return { jwk: new X509Certificate(certificate).publicKey.export({ format: "jwk" }) };
}

async function verifySignature({ toBeVerified, signature, key, algorithm = -7 }) {
  const { kty, crv, x, y } = key.jwk;
  return verify(HASHES[algorithm], toBeVerified, { key: { kty, crv, x, y }, format: "jwk", dsaEncoding: "ieee-p1363" }, signature);
}

function verifyCertificateChain({ trustedCertificates, x5chain, now = new Date() }) {
  const read = (der) => new X509Certificate(der);
  const issued = (issuer, subject) => issuer.ca && subject.checkIssued(issuer) && subject.verify(issuer.publicKey);
  const root = trustedCertificates.find((root) => issued(read(root), read(x5chain.at(-1))));
  if (!root) throw new Error("no trusted root signed the chain");
  const path = [...x5chain, root].map(read);
  for (const [i, certificate] of path.entries()) {
    const { subject, validFrom, validTo } = certificate;
    if (now < new Date(validFrom) || now > new Date(validTo)) throw new Error(`${subject} is not valid now`);
    if (path[i + 1] && !issued(path[i + 1], certificate)) throw new Error(`the next in the chain did not issue ${subject}`);
  }
  return { chain: [...x5chain, root] };
}
