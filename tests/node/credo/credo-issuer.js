// Credo as an issuer of mDLs, for our wallet and as the benchmark's peer: node credo-issuer.js TLS SIGNER ELEMENTS
// TLS and SIGNER are PEM files, each with a key and its certificate. ELEMENTS is JSON, namespace -> id -> value,
// where {"date": "2001-02-03"} is a full-date, {"time": "2001-02-03T04:05:06Z"} a tdate and {"bytes": base64url} bytes.
// It prints {url, offers}. A POST of {tx_code?, dpop?} to `offers` gives {offer_uri, tx_code?}, a pre-authorised offer.
// Credo answers one credential request for each offer.
import { X509Certificate as NodeCertificate, createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import {
  Agent,
  ConsoleLogger,
  DateOnly,
  DependencyManager,
  InjectionSymbols,
  Kms,
  LogLevel,
  X509Certificate,
} from "@credo-ts/core";
import { NodeInMemoryKeyManagementStorage, NodeKeyManagementService, agentDependencies } from "@credo-ts/node";
import { OpenId4VcModule } from "@credo-ts/openid4vc";
import express from "express";
import { MemoryStorage } from "./memory-storage.js";

const MDL = "org.iso.18013.5.1.mDL";
const BATCH_SIZE = 100;
const LIFETIME_MS = 30 * 86_400_000;

const [tls, signer, elements] = process.argv.slice(2).map((path) => readFileSync(path, "utf8"));
const namespaces = JSON.parse(elements, revive);
const app = express();
const server = createServer({ key: tls, cert: tls }, app);
await once(server.listen(0, "127.0.0.1"), "listening");
const origin = `https://localhost:${server.address().port}`;

const agent = await startAgent();
const issuerCertificate = await importSigner();
const { issuerId } = await createIssuer();
app.post("/offers", express.json({ type: () => true }), createOffer);
console.log(JSON.stringify({ url: `${origin}/oid4vci/${issuerId}`, offers: `${origin}/offers` }));

async function startAgent() {
  const dependencyManager = new DependencyManager();
  dependencyManager.registerInstance(InjectionSymbols.StorageService, new MemoryStorage());
  const backend = new NodeKeyManagementService(new NodeInMemoryKeyManagementStorage());
  const issuer = { baseUrl: `${origin}/oid4vci`, credentialRequestToCredentialMapper: describeCredentials };
  const options = {
    config: { logger: new ConsoleLogger(LogLevel.off), autoUpdateStorageOnStartup: true },
    dependencies: agentDependencies,
    modules: {
      kms: new Kms.KeyManagementModule({ backends: [backend] }),
      openid4vc: new OpenId4VcModule({ app, issuer }),
    },
  };
  const agent = new Agent(options, dependencyManager);
  await agent.initialize();
  return agent;
}

async function importSigner() {
  const certificate = X509Certificate.fromRawCertificate(new Uint8Array(new NodeCertificate(signer).raw));
  const { keyId } = await agent.kms.importKey({ privateJwk: createPrivateKey(signer).export({ format: "jwk" }) });
  certificate.keyId = keyId;
  return certificate;
}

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
