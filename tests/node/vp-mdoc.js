// The mdocs of vp-wallet.js: which of them meet a DCQL query, and the DeviceResponse that shows them.
import { createHash, generateKeyPairSync } from "node:crypto";
import * as mdoc from "@owf/mdoc";
import { DcqlQuery } from "dcql";
import { bytes, der } from "./mdoc-context.js";
import { NAMESPACE, base64url, context, elementsOf } from "./vp-context.js";

const X5CHAIN = 33;

// The wallet's own verdict on a request, as opposed to a fault in this code or in its input.
export class Refusal extends Error {}

export async function orRefuse(check) {
  try {
    return await check();
  } catch (error) {
    const reasons = [];
    for (let cause = error; cause; cause = cause.cause) reasons.push(cause.message);
    throw new Refusal(reasons.join(": "));
  }
}

export function hold({ credential, key }) {
  const issuerSigned = mdoc.IssuerSigned.decode(bytes(credential));
  const { docType } = issuerSigned.issuerAuth.mobileSecurityObject;
  return { issuerSigned, docType, signingKey: mdoc.CoseKey.fromJwk({ ...key, alg: "ES256" }) };
}

// A choice is {held, paths}: an mdoc, and the [namespace, element] pairs to show of it.
export function forcedChoice({ mdocs: [held], elements }) {
  return { held, paths: elements.map((id) => [NAMESPACE, id]) };
}

// Gives [query id, choices] for each query that is answered; none if the whole cannot be met.
export function matchQuery(query, mdocs) {
  const result = DcqlQuery.query(query, mdocs.map(describe));
  if (!result.can_be_satisfied) return [];
  const chosen = result.credential_sets?.flatMap((set) => set.matching_options?.[0] ?? []);
  const answered = query.credentials.filter(({ id }) => chosen?.includes(id) ?? true);
  return answered.map(({ id, multiple, claims: asked }) => {
    const choices = result.credential_matches[id].valid_credentials.map(({ input_credential_index, claims }) => ({
      held: mdocs[input_credential_index],
      paths: (claims.valid_claim_sets[0].valid_claim_indexes ?? []).map((index) => asked[index].path),
    }));
    return [id, multiple ? choices : choices.slice(0, 1)];
  });
}

export async function deviceResponse(choices, sessionTranscript, siteKey, wallet) {
  if (wallet.mac && !siteKey) throw new Error("a MAC needs a request with an encryption key");
  const documents = await Promise.all(choices.map((choice) => show(choice, sessionTranscript, siteKey, wallet)));
  return mdoc.DeviceResponse.createSimple(documents.length ? { documents } : {}).encode();
}

// For the handovers that the package rightly cannot make.
export function transcriptOf(name, info) {
  const hash = new Uint8Array(createHash("sha256").update(mdoc.cborEncode(info)).digest());
  return mdoc.SessionTranscript.decode(mdoc.cborEncode([null, null, [name, hash]]));
}

export function strangersKey() {
  return generateKeyPairSync("ec", { namedCurve: "P-256" }).publicKey.export({ format: "jwk" });
}

async function show({ held, paths }, sessionTranscript, ephemeralKey, { mac, mistakes, iaca }) {
  const { issuerSigned, docType, signingKey } = held;
  // The package would answer one age with another and show two at most, so it is asked only for the device's proof.
  const itemsRequest = mdoc.ItemsRequest.create({ docType, namespaces: {} });
  const proof = mac ? { mac: { signingKey, ephemeralKey } } : { signature: { signingKey } };
  const options = {
    deviceRequest: mdoc.DeviceRequest.create({ docRequests: [mdoc.DocRequest.create({ itemsRequest })] }),
    sessionTranscript,
    documents: [{ issuerSigned, docRequestIndex: 0, ...proof }],
  };
  const [{ deviceSigned }] = (await mdoc.DeviceResponse.createWithDeviceRequest(options, context)).documents;
  const { issuerAuth } = mdoc.IssuerSigned.decode(issuerSigned.encode());
  if (mistakes.has("anchor-in-chain")) {
    issuerAuth.unprotectedHeaders.headers.set(X5CHAIN, [...issuerAuth.certificateChain, der(iaca)]);
  }
  if (mistakes.has("empty-device-chain")) deviceSigned.deviceAuth.deviceSignature.unprotectedHeaders.headers.set(X5CHAIN, []);
  const shown = mdoc.IssuerSigned.create({ issuerAuth, issuerNamespaces: select(issuerSigned, paths) });
  return mdoc.Document.create({ docType, issuerSigned: shown, deviceSigned });
}

function select(issuerSigned, paths) {
  const issuerNamespaces = new Map();
  for (const [namespace, id] of paths) {
    const item = issuerSigned.getIssuerNamespace(namespace)?.find((item) => item.elementIdentifier === id);
    if (!item) throw new Error(`the mdoc has no ${id} in ${namespace}`);
    issuerNamespaces.set(namespace, [...new Set(issuerNamespaces.get(namespace)).add(item)]);
  }
  return paths.length ? mdoc.IssuerNamespaces.create({ issuerNamespaces }) : undefined;
}

function describe({ issuerSigned, docType }) {
  const namespaces = [...issuerSigned.issuerNamespaces.issuerNamespaces].map(([name, items]) => [name, elementsOf(items)]);
  return {
    credential_format: "mso_mdoc",
    doctype: docType,
    namespaces: Object.fromEntries(namespaces),
    authority: { type: "aki", values: issuerSigned.issuerAuth.certificateChain.flatMap(authorityKeyId) },
    cryptographic_holder_binding: true,
  };
}

// Node does not give this extension. In DER it is the OID 2.5.29.35, then an OCTET STRING of a SEQUENCE of [0].
function authorityKeyId(certificate) {
  const [, length, rest] = Buffer.from(certificate).toString("hex").match(/0603551d2304..30..80(..)(.*)/) ?? [];
  return length ? [base64url(Buffer.from(rest, "hex").subarray(0, parseInt(length, 16)))] : [];
}
