// Credo as an issuer of mDLs, for our wallet and as the benchmark's peer: node credo-issuer.js TLS SIGNER ELEMENTS
// TLS and SIGNER are PEM files, each with a key and its certificate. ELEMENTS is JSON, namespace -> id -> value,
// where {"date": "2001-02-03"} is a full-date, {"time": "2001-02-03T04:05:06Z"} a tdate and {"bytes": base64url} bytes.
// It prints {url, offers}. A POST of {tx_code?, dpop?} to `offers` gives {offer_uri, tx_code?}, a pre-authorised offer.
// Credo answers one credential request for each offer.
import { readFileSync } from "node:fs";
import { DateOnly } from "@credo-ts/core";
import { OpenId4VcModule } from "@credo-ts/openid4vc";
import express from "express";
import { importSigner, listen, startAgent } from "./agent.js";

const MDL = "org.iso.18013.5.1.mDL";
const BATCH_SIZE = 100;
const LIFETIME_MS = 30 * 86_400_000;

const [tls, signer, elements] = process.argv.slice(2).map((path) => readFileSync(path, "utf8"));
const namespaces = JSON.parse(elements, revive);
const { app, origin } = await listen(tls);
const issuer = { baseUrl: `${origin}/oid4vci`, credentialRequestToCredentialMapper: describeCredentials };
const agent = await startAgent({ openid4vc: new OpenId4VcModule({ app, issuer }) });
const issuerCertificate = await importSigner(agent, signer);
const { issuerId } = await createIssuer();
app.post("/offers", express.json({ type: () => true }), createOffer);
console.log(JSON.stringify({ url: `${origin}/oid4vci/${issuerId}`, offers: `${origin}/offers` }));

function createIssuer() {
  const configuration = {
    format: "mso_mdoc",
    doctype: MDL,
    scope: "mdl",
    credential_signing_alg_values_supported: [-7],
    cryptographic_binding_methods_supported: ["cose_key"],
    proof_types_supported: { jwt: { proof_signing_alg_values_supported: ["ES256"] } },
    credential_metadata: { display: [{ name: "Driving licence" }] },
  };
  return agent.openid4vc.issuer.createIssuer({
    issuerId: "mdl",
    credentialConfigurationsSupported: { [MDL]: configuration },
    batchCredentialIssuance: { batchSize: BATCH_SIZE },
    dpopSigningAlgValuesSupported: ["ES256"],
  });
}

async function createOffer(request, response) {
  const { tx_code, dpop } = request.body ?? {};
  const { credentialOffer, issuanceSession } = await agent.openid4vc.issuer.createCredentialOffer({
    issuerId,
    version: "v1",
    credentialConfigurationIds: [MDL],
    preAuthorizedCodeFlowConfig: tx_code ? { txCode: { input_mode: "numeric", length: 6 } } : {},
    authorization: { requireDpop: Boolean(dpop), requireWalletAttestation: false },
  });
  response.json({ offer_uri: credentialOffer, tx_code: issuanceSession.userPin });
}

function describeCredentials({ holderBinding }) {
  const validityInfo = { validUntil: new Date(Date.now() + LIFETIME_MS) };
  const describe = ({ jwk }) => ({ docType: MDL, namespaces, validityInfo, issuerCertificate, holderKey: jwk });
  return { type: "credentials", format: "mso_mdoc", credentials: holderBinding.keys.map(describe) };
}

function revive(_, value) {
  if (value?.date) return new DateOnly(value.date);
  if (value?.time) return new Date(value.time);
  if (value?.bytes) return new Uint8Array(Buffer.from(value.bytes, "base64url"));
  return value;
}
