// Credo as a site that asks for mdocs, for our wallet and as the benchmark's peer: node credo-verifier.js TLS SIGNER IACA
// All three are PEM files; TLS and SIGNER each hold a key and its certificate. It prints {url}, and takes these POSTs:
//
//   /requests            {dcql, response_mode, prefix, origin?, redirect_uri?} gives {id, link} or {id, protocol, data}.
//                        `prefix` is "x509_hash", "x509_san_dns", or "none" for an unsigned request.
//   /requests/ID/dc-api  the wallet's {protocol, data} gives {}, or 400 and {error}.
//   /requests/ID/result  gives {state, error?, documents?}, and forgets the request unless the state is "waiting".
import { readFileSync } from "node:fs";
import { MdocDeviceResponse, RecordNotFoundError, X509Module } from "@credo-ts/core";
import {
  OpenId4VcModule,
  OpenId4VcVerificationSessionRepository,
  OpenId4VcVerificationSessionState as State,
} from "@credo-ts/openid4vc";
import express from "express";
import { importSigner, listen, startAgent } from "./agent.js";

const [tls, signer, iaca] = process.argv.slice(2).map((path) => readFileSync(path, "utf8"));
const { app, origin: url } = await listen(tls);
const agent = await startAgent({
  x509: new X509Module({ trustedCertificates: [iaca] }),
  openid4vc: new OpenId4VcModule({ app, verifier: { baseUrl: `${url}/oid4vp` } }),
});
const { verifier } = agent.openid4vc;
const sessions = agent.dependencyManager.resolve(OpenId4VcVerificationSessionRepository);
const certificate = await importSigner(agent, signer);
const { verifierId } = await verifier.createVerifier({ verifierId: "site" });
// By a request's id. Credo leaves it to its caller to remember the origin.
const browserRequests = new Map();

const json = express.json({ type: () => true, limit: "1mb" });
app.set("json replacer", toJson);
app.post("/requests", json, route(createRequest));
app.post("/requests/:id/dc-api", json, route(takeAnswer));
app.post("/requests/:id/result", route(giveResult));
console.log(JSON.stringify({ url }));

async function createRequest({ body: { dcql, response_mode, prefix, origin, redirect_uri } }) {
  const isSigned = prefix !== "none";
  const byBrowser = response_mode.startsWith("dc_api");
  if (byBrowser && !origin) throw new Error(`${response_mode} needs an origin`);
  const { authorizationRequest, authorizationRequestObject, verificationSession } = await verifier.createAuthorizationRequest({
    verifierId,
    version: "v1",
    dcql: { query: dcql },
    responseMode: response_mode,
    requestSigner: isSigned ? { method: "x5c", x5c: [certificate], clientIdPrefix: prefix } : { method: "none" },
    expectedOrigins: byBrowser && isSigned ? [origin] : undefined,
    authorizationResponseRedirectUri: redirect_uri ?? undefined,
  });
  const { id } = verificationSession;
  if (!byBrowser) return { id, link: authorizationRequest };
  const protocol = isSigned ? "openid4vp-v1-signed" : "openid4vp-v1-unsigned";
  browserRequests.set(id, { origin, protocol });
  return { id, protocol, data: authorizationRequestObject };
}

async function takeAnswer({ params: { id }, body: { protocol, data } }) {
  const asked = browserRequests.get(id);
  if (!asked || protocol !== asked.protocol) throw new Error(`there is no such request by ${protocol}`);
  await verifier.verifyAuthorizationResponse({ verificationSessionId: id, authorizationResponse: data, origin: asked.origin });
  return {};
}

async function giveResult({ params: { id } }) {
  const session = await verifier.getVerificationSessionById(id);
  if (session.state !== State.ResponseVerified && session.state !== State.Error) return { state: "waiting" };
  await forget(session);
  if (session.state === State.Error) return { state: "refused", error: session.errorMessage };
  return { state: "verified", documents: documentsOf(session) };
}

// Credo's getVerifiedAuthorizationResponse would run the query a second time.
function documentsOf({ authorizationResponsePayload: { vp_token } }) {
  // From a plain form it is still JSON text.
  return Object.values(typeof vp_token === "string" ? JSON.parse(vp_token) : vp_token)
    .flat()
    .flatMap((response) => MdocDeviceResponse.fromBase64Url(response).documents)
    .map((document) => ({ doctype: document.docType, namespaces: document.issuerSignedNamespaces }));
}

async function forget(session) {
  browserRequests.delete(session.id);
  await sessions.delete(agent.context, session);
  // Credo makes a key for each encrypted response, and never deletes it.
  for (const { kid } of session.requestPayload.client_metadata.jwks?.keys ?? []) await agent.kms.deleteKey({ keyId: kid });
}

function route(handler) {
  return async (request, response) => {
    try {
      response.json(await handler(request));
    } catch (error) {
      response.status(error instanceof RecordNotFoundError ? 404 : 400).json({ error: error.message });
    }
  };
}

// `value` has been through toJSON, which spells out a Buffer.
function toJson(name, value) {
  if (this[name] instanceof Uint8Array) return Buffer.from(this[name]).toString("base64url");
  return value instanceof Map ? Object.fromEntries(value) : value;
}
