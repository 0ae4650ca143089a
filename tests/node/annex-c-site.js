// @owf/mdoc and hpke as a site that asks for an mDL by org-iso-mdoc (ISO/IEC TS 18013-7 Annex C).
// {origin, elements, signer?} gives {data, secret}. `signer` is PEM, with a P-256 key and its certificate.
// {origin, data, secret, response, iaca} gives {elements}, or {error} if the package refuses the response.
// It fetches the mdoc's status list, unless `status` is false.
import { createPrivateKey, generateKeyPairSync } from "node:crypto";
import { text } from "node:stream/consumers";
import { CoseKey, DeviceRequest, IsoMdocDcApi } from "@owf/mdoc";
import { bytes } from "./mdoc-context.js";
import { MDL, NAMESPACE, certificates, context, elementsOf, parseInput } from "./vp-context.js";

const given = parseInput(await text(process.stdin));
console.log(JSON.stringify(await (given.secret ? verify(given) : ask(given))));

async function ask({ origin, elements, signer }) {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const signingKey = signer && CoseKey.fromJwk({ ...createPrivateKey(signer).export({ format: "jwk" }), alg: "ES256" });
  const options = {
    docRequests: [{ docType: MDL, namespaces: { [NAMESPACE]: Object.fromEntries(elements.map((id) => [id, false])) } }],
    recipientPublicKey: CoseKey.fromJwk(publicKey.export({ format: "jwk" })),
    readerAuth: signer ? { origin, signingKey, certificateChain: certificates(signer) } : undefined,
  };
  const { request } = await IsoMdocDcApi.createRequest(options, context);
  return { data: request, secret: privateKey.export({ format: "jwk" }) };
}

async function verify({ origin, data, secret, response, iaca, status = true }) {
  const options = {
    origin,
    response,
    encryptionInfo: data.encryptionInfo,
    deviceRequest: DeviceRequest.decode(bytes(data.deviceRequest)),
    recipientKey: CoseKey.fromJwk(secret),
    trustedCertificates: [{ issuance: certificates(iaca), status: certificates(iaca) }],
    disableStatusValidation: !status,
  };
  try {
    const { deviceResponse } = await IsoMdocDcApi.verifyResponse(options, context);
    return { elements: elementsOf(deviceResponse.documents[0].issuerSigned.getIssuerNamespace(NAMESPACE)) };
  } catch (error) {
    return { error: error.message };
  }
}
