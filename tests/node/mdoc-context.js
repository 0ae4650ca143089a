// The cryptography that @owf/mdoc leaves to its caller, from Node's own, for P-256.
import crypto from "node:crypto";
import { CoseKey } from "@owf/mdoc";

const raw = (key) => ({ key: { ...key.jwk, kid: undefined }, format: "jwk", dsaEncoding: "ieee-p1363" });
// @owf/cose leaves the empty external_aad out of the MAC_structure, against RFC 9052 section 6.3 and the
// known answer of ISO/IEC 18013-5 Annex D. It belongs after "MAC0" and the four bytes of the protected header.
const mended = (bytes) => (bytes[0] === 0x83 ? Buffer.from([0x84, ...bytes.slice(1, 10), 0x40, ...bytes.slice(10)]) : bytes);
const hmac = (key, bytes) => crypto.createHmac("sha256", key.privateKey ?? key).update(mended(bytes)).digest();
const read = (der) => new crypto.X509Certificate(der);

export const bytes = (text) => new Uint8Array(Buffer.from(text, "base64url"));
export const der = (pem) => new Uint8Array(read(pem).raw);

export const context = {
  fetch,
  crypto: {
    random: (length) => crypto.randomBytes(length),
    digest: ({ digestAlgorithm, bytes }) => new Uint8Array(crypto.createHash(digestAlgorithm).update(bytes).digest()),
    hdkf: ({ privateKey, publicKey, salt, info }) => {
      const agreement = crypto.createECDH("prime256v1");
      agreement.setPrivateKey(privateKey);
      return new Uint8Array(crypto.hkdfSync("sha256", agreement.computeSecret(publicKey), salt, info, 32));
    },
  },
  cose: {
    sign1: {
      sign: async ({ toBeSigned, key }) => new Uint8Array(crypto.sign("sha256", toBeSigned, raw(key))),
      verify: async ({ toBeVerified, signature, key }) => crypto.verify("sha256", toBeVerified, raw(key), signature),
    },
    mac0: {
      authenticate: async ({ toBeAuthenticated, key }) => new Uint8Array(hmac(key, toBeAuthenticated)),
      verify: async ({ toBeAuthenticated, tag, key }) => hmac(key, toBeAuthenticated).equals(tag),
    },
  },
  x509: {
    getSubjectNameField: ({ certificate, field }) => [read(certificate).toLegacyObject().subject[field] ?? []].flat(),
    getPublicKey: async ({ certificate }) =>
      CoseKey.fromJwk({ ...read(certificate).publicKey.export({ format: "jwk" }), alg: "ES256" }),
    verifyCertificateChain: ({ trustedCertificates, x5chain }) => {
      const root = trustedCertificates.find((root) => read(x5chain[0]).verify(read(root).publicKey));
      if (!root) throw new Error("no trusted root signed it");
      return { chain: [x5chain[0], root] };
    },
    getCertificateData: ({ certificate }) => {
      const { issuer, subject, serialNumber, fingerprint, validFrom, validTo } = read(certificate);
      const times = { notBefore: new Date(validFrom), notAfter: new Date(validTo) };
      const names = { issuerName: issuer, subjectName: subject, serialNumber, thumbprint: fingerprint };
      return { ...names, ...times, pem: read(certificate).toString() };
    },
  },
};
