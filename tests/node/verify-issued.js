// @owf/mdoc verifies credentials as a wallet gets them, each an IssuerSigned in base64url. It fetches no status list.
// stdin is {credentials, root}. It prints a list of {docType, elements, deviceKey, status?, validUntil}, with bytes in
// base64url and dates as text. If a check fails, it says which on stderr and ends with status 1.
import { json } from "node:stream/consumers";
import { Holder, IssuerSigned } from "@owf/mdoc";
import { context, der } from "./mdoc-context.js";

const { credentials, root } = await json(process.stdin);
console.log(JSON.stringify(await Promise.all(credentials.map(verify))));

async function verify(credential) {
  const issuerSigned = IssuerSigned.fromEncodedForOid4Vci(credential);
  const trustedCertificates = [{ issuance: [der(root)] }];
  await Holder.verifyIssuerSigned({ issuerSigned, trustedCertificates, disableStatusValidation: true }, context);

  const { docType, deviceKeyInfo, status, validityInfo } = issuerSigned.issuerAuth.mobileSecurityObject;
  const namespaces = [...issuerSigned.issuerNamespaces.issuerNamespaces.keys()];
  return {
    docType,
    elements: Object.fromEntries(namespaces.map((name) => [name, plain(issuerSigned.getPrettyClaims(name))])),
    deviceKey: deviceKeyInfo.deviceKey.jwk,
    status: plain(status?.encodedStructure),
    validUntil: plain(validityInfo.validUntil),
  };
}

function plain(value) {
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64url");
  if (value instanceof Date) return value.toISOString().replace(".000Z", "Z");
  if (Array.isArray(value)) return value.map(plain);
  const entries = value instanceof Map ? [...value] : value?.constructor === Object && Object.entries(value);
  return entries ? Object.fromEntries(entries.map(([name, item]) => [name, plain(item)])) : value;
}
