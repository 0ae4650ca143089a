// @openid4vc/openid4vp, dcql and @owf/mdoc as a wallet of OpenID4VP 1.0 and of org-iso-mdoc.
// Stdin is {credentials: [{credential, key}], readerCa?}, with `link`, or with `browser: {protocol, data}` and `origin`.
// By link it prints {request, header, responseUri, form, status, reply}, and by browser {request, header, answer};
// for org-iso-mdoc {request, answer, readerAuthAll, deviceRequestInfo}. If it refuses the request, it prints {error}.
//
//   send: false        does not post the form
//   decline: true      answers as if nothing matched
//   enc                "A128GCM" or "A256GCM"
//   mac: true          makes a MAC for the response's encryption key instead of a signature
//   method             "post" fetches request_uri with a wallet_nonce, and "get" by GET; otherwise the link decides
//   elements           shows these mDL elements of the first credential for the first query, whatever it asks
//   transcriptOrigin   takes the place of `origin` in the transcript
//   mistake            one of MISTAKES, or a list of them; "anchor-in-chain" needs `iaca`
import { X509Certificate, createHash, randomBytes } from "node:crypto";
import { text } from "node:stream/consumers";
import { Openid4vpClient, extractEncryptionJwkFromJwks, isJarmResponseMode } from "@openid4vc/openid4vp";
import { CoseKey, SessionTranscript, isoMdocDcApiProtocol } from "@owf/mdoc";
import { DcqlQuery } from "dcql";
import { CompactEncrypt, calculateJwkThumbprint, compactVerify, importJWK } from "jose";
import { answerAnnexC } from "./annex-c.js";
import { bytes } from "./mdoc-context.js";
import { base64url, certificates, context, parseInput } from "./vp-context.js";
import { Refusal, deviceResponse, forcedChoice, hold, matchQuery, orRefuse, strangersKey, transcriptOf } from "./vp-mdoc.js";

// Each changes one thing only: "plain" still has the thumbprint in its transcript, and "other-key" the site's kid.
const ANYWHERE = ["other-order", "other-nonce", "other-key", "anchor-in-chain", "empty-device-chain"];
const IN_OPENID4VP = [...ANYWHERE, "no-thumbprint", "null-thumbprint", "plain"];
const MISTAKES = {
  link: [...IN_OPENID4VP, "no-state", "wrong-state"],
  "openid4vp-v1-signed": [...IN_OPENID4VP, "link-handover"],
  "openid4vp-v1-unsigned": [...IN_OPENID4VP, "link-handover"],
  [isoMdocDcApiProtocol]: ANYWHERE,
};
const REQUEST_TYPE = "application/oauth-authz-req+jwt";

const given = parseInput(await text(process.stdin));
const mistakes = new Set([given.mistake ?? []].flat());
const wallet = { ...given, mistakes, mdocs: given.credentials.map(hold), readerRoots: certificates(given.readerCa) };
const way = given.browser?.protocol ?? "link";
const callbacks = {
  hash: (data, algorithm) => createHash(algorithm).update(data).digest(),
  fetch: (url, options) => fetch(url, { ...options, redirect: "manual" }),
  getX509CertificateMetadata,
  verifyJwt,
  encryptJwe,
};

try {
  console.log(JSON.stringify(await main()));
} catch (error) {
  if (!(error instanceof Refusal)) throw error;
  console.log(JSON.stringify({ error: error.message }));
}

async function main() {
  if (!MISTAKES[way]) throw new Refusal(`${way} is not a protocol that this wallet knows`);
  for (const mistake of mistakes) if (!MISTAKES[way].includes(mistake)) throw new Error(`${way} has no mistake ${mistake}`);
  if (way === isoMdocDcApiProtocol) return answerAnnexC(wallet);

  const { request, query, seen } = await orRefuse(resolve);
  const { authorizationResponsePayload, jarm } = await respond(request, query);
  if (way === "link") return { ...seen, ...(await submit({ authorizationRequestPayload: request, authorizationResponsePayload, jarm })) };
  return { ...seen, answer: { protocol: way, data: jarm ? { response: jarm.responseJwt } : authorizationResponsePayload } };
}

async function resolve() {
  let mediaType;
  const fetchRequest = async (url, options) => {
    const response = await callbacks.fetch(url, options);
    mediaType = response.headers.get("content-type")?.split(";")[0] ?? "no type";
    return response;
  };
  const client = new Openid4vpClient({ callbacks: { ...callbacks, fetch: fetchRequest } });
  const { params } = client.parseOpenid4vpAuthorizationRequest({ authorizationRequest: given.link ?? given.browser.data });
  const { authorizationRequestPayload: request, jar, version } = await client.resolveOpenId4vpAuthorizationRequest({
    authorizationRequestPayload: given.method ? { ...params, request_uri_method: given.method } : params,
    responseMode: way === "link" ? { type: "direct_post" } : { type: "dc_api", expectedOrigin: given.origin },
    wallet: given.method === "post" ? introduction() : undefined,
  });
  if (version < 100) throw new Error(`the request looks like draft ${version}`);
  if (mediaType && mediaType !== REQUEST_TYPE) throw new Error(`the request was served as ${mediaType}`);
  if (way !== "link" && Boolean(jar) !== (way === "openid4vp-v1-signed")) throw new Error(`the data is not that of ${way}`);
  if (request.transaction_data) throw new Error("this wallet does not support transaction_data");
  if (isJarmResponseMode(request.response_mode) && !request.client_metadata?.jwks) throw new Error("there is no key to encrypt to");
  const query = DcqlQuery.parse(request.dcql_query);
  DcqlQuery.validate(query);
  return { request, query, seen: { request: jar?.jwt.payload ?? params, header: jar?.jwt.header ?? null } };
}

// The package posts the members of `metadata` as the form, so the form that the specification wants goes there.
function introduction() {
  const wallet_nonce = base64url(randomBytes(16));
  const wallet_metadata = { vp_formats_supported: { mso_mdoc: { issuerauth_alg_values: [-7], deviceauth_alg_values: [-7] } } };
  return { metadata: { wallet_metadata, wallet_nonce }, expectedNonce: wallet_nonce };
}

async function respond(request, query) {
  const jwk = isJarmResponseMode(request.response_mode)
    ? extractEncryptionJwkFromJwks(request.client_metadata.jwks, { supportedAlgValues: ["ECDH-ES"] })
    : undefined;
  const payload = await present(request, query, jwk);
  const state = mistakes.has("wrong-state") ? base64url(randomBytes(16)) : mistakes.has("no-state") ? undefined : request.state;
  // The browser's errors are never encrypted.
  if (mistakes.has("plain") || (payload.error && way !== "link")) return { authorizationResponsePayload: { ...payload, state } };

  const serverMetadata = {
    authorization_signing_alg_values_supported: [],
    authorization_encryption_alg_values_supported: ["ECDH-ES"],
    authorization_encryption_enc_values_supported: given.enc ? [given.enc] : ["A256GCM", "A128GCM"],
  };
  const encryption = { nonce: base64url(randomBytes(16)), jwk: mistakes.has("other-key") ? { ...jwk, ...strangersKey() } : jwk };
  const options = {
    authorizationRequestPayload: { ...request, state },
    authorizationResponsePayload: payload,
    origin: given.origin,
    jarm: jwk && { encryption, serverMetadata },
  };
  return orRefuse(() => new Openid4vpClient({ callbacks }).createOpenid4vpAuthorizationResponse(options));
}

async function present(request, query, jwk) {
  const matches = given.elements ? [[query.credentials[0].id, [forcedChoice(wallet)]]] : matchQuery(query, wallet.mdocs);
  if (given.decline || !matches.length) return { error: "access_denied" };
  const transcript = await makeTranscript(request, jwk);
  const siteKey = jwk && CoseKey.fromJwk({ kty: jwk.kty, crv: jwk.crv, x: jwk.x, y: jwk.y });
  const show = async (choice) => base64url(await deviceResponse([choice], transcript, siteKey, wallet));
  const shown = matches.map(async ([id, choices]) => [id, await Promise.all(choices.map(show))]);
  return { vp_token: Object.fromEntries(await Promise.all(shown)) };
}

async function makeTranscript(request, jwk) {
  const origin = given.transcriptOrigin ?? given.origin;
  const nonce = mistakes.has("other-nonce") ? base64url(randomBytes(16)) : request.nonce;
  const jwkThumbprint = jwk && !mistakes.has("null-thumbprint") ? bytes(await calculateJwkThumbprint(jwk)) : null;
  const { client_id: clientId = `origin:${origin}`, response_uri: responseUri = origin } = request;
  const byLink = way === "link" || mistakes.has("link-handover");
  const [name, before, after] = byLink ? ["OpenID4VPHandover", clientId, [responseUri]] : ["OpenID4VPDCAPIHandover", origin, []];
  if (mistakes.has("no-thumbprint")) return transcriptOf(name, [before, nonce, ...after]);
  if (mistakes.has("other-order")) return transcriptOf(name, [before, jwkThumbprint, nonce, ...after]);
  return byLink
    ? SessionTranscript.forOid4Vp({ clientId, nonce, jwkThumbprint, responseUri }, context)
    : SessionTranscript.forOid4VpDcApi({ origin, nonce, jwkThumbprint }, context);
}

async function submit(options) {
  let sent;
  const post = async (url, init) => {
    sent = { responseUri: String(url), form: init.body };
    return given.send === false ? undefined : callbacks.fetch(url, init);
  };
  const { response } = await new Openid4vpClient({ callbacks: { ...callbacks, fetch: post } }).submitOpenid4vpAuthorizationResponse(options);
  if (!response) return sent;
  const isJson = response.headers.get("content-type")?.startsWith("application/json");
  return { ...sent, status: response.status, reply: await (isJson ? response.json() : response.text()) };
}

async function verifyJwt({ method, x5c }, { compact }) {
  if (method !== "x5c") throw new Error("the request has no x5c");
  const x5chain = x5c.map((certificate) => Buffer.from(certificate, "base64"));
  context.x509.verifyCertificateChain({ trustedCertificates: wallet.readerRoots, x5chain });
  const { publicKey } = new X509Certificate(x5chain[0]);
  await compactVerify(compact, publicKey);
  return { verified: true, signerJwk: publicKey.export({ format: "jwk" }) };
}

function getX509CertificateMetadata(certificate) {
  const names = new X509Certificate(Buffer.from(certificate, "base64")).subjectAltName?.split(", ") ?? [];
  const ofKind = (kind) => names.filter((name) => name.startsWith(kind)).map((name) => name.slice(kind.length));
  return { sanDnsNames: ofKind("DNS:"), sanUriNames: ofKind("URI:") };
}

async function encryptJwe({ publicJwk, alg, enc, apu, apv }, plaintext) {
  const jwe = await new CompactEncrypt(Buffer.from(plaintext))
    .setProtectedHeader({ alg, enc, kid: publicJwk.kid })
    .setKeyManagementParameters({ apu: bytes(apu), apv: bytes(apv) })
    .encrypt(await importJWK(publicJwk, alg));
  return { jwe, encryptionJwk: publicJwk };
}
