// jose and @owf/mdoc as the wallet of ISO/IEC TS 18013-7 Annex B, or jose as a site that decrypts.
import { json } from "node:stream/consumers";
import { CoseKey, DeviceRequest, DeviceResponse, DocRequest, IssuerSigned, ItemsRequest, SessionTranscript } from "@owf/mdoc";
import { CompactEncrypt, compactDecrypt, decodeProtectedHeader, importJWK, importX509, jwtVerify } from "jose";
import { bytes, context } from "./mdoc-context.js";

async function decrypt({ jwe, key }) {
  const { plaintext } = await compactDecrypt(jwe, await importJWK(key, "ECDH-ES"));
  return JSON.parse(Buffer.from(plaintext));
}

async function answer({ requestObject, issuerSigned, deviceKey, byMac, curve }) {
  const { alg, x5c } = decodeProtectedHeader(requestObject);
  const signer = await importX509(`-----BEGIN CERTIFICATE-----\n${x5c[0]}\n-----END CERTIFICATE-----`, alg);
  const { payload: request } = await jwtVerify(requestObject, signer, { audience: "https://self-issued.me/v2" });
  const keyOn = (crv) => request.client_metadata.jwks.keys.find((key) => key.crv === crv);
  const [{ id: docType, constraints }] = request.presentation_definition.input_descriptors;
  const [, namespace, element] = constraints.fields[0].path[0].match(/^\$\['(.+)'\]\['(.+)'\]$/);
  const itemsRequest = ItemsRequest.create({ docType, namespaces: { [namespace]: { [element]: false } } });

  const mdocGeneratedNonce = Buffer.from(context.crypto.random(16)).toString("base64url");
  const parties = { clientId: request.client_id, responseUri: request.response_uri, verifierGeneratedNonce: request.nonce };
  const signingKey = CoseKey.fromJwk({ ...deviceKey, alg: "ES256" });
  const { kty, crv, x, y } = keyOn("P-256");
  const proof = byMac ? { mac: { signingKey, ephemeralKey: CoseKey.fromJwk({ kty, crv, x, y }) } } : { signature: { signingKey } };
  const options = {
    deviceRequest: DeviceRequest.create({ docRequests: [DocRequest.create({ itemsRequest })] }),
    sessionTranscript: await SessionTranscript.forOid4VpDraft18({ ...parties, mdocGeneratedNonce }, context),
    documents: [{ issuerSigned: IssuerSigned.decode(bytes(issuerSigned)), docRequestIndex: 0, ...proof }],
  };
  const response = {
    vp_token: Buffer.from((await DeviceResponse.createWithDeviceRequest(options, context)).encode()).toString("base64url"),
    state: request.state,
    presentation_submission: {
      id: "1",
      definition_id: request.presentation_definition.id,
      descriptor_map: [{ id: docType, format: "mso_mdoc", path: "$" }],
    },
  };
  const encrypt = async () =>
    new CompactEncrypt(Buffer.from(JSON.stringify(response)))
      .setProtectedHeader({ alg: "ECDH-ES", enc: "A256GCM", kid: keyOn(curve).kid })
      .setKeyManagementParameters({ apu: Buffer.from(mdocGeneratedNonce), apv: Buffer.from(request.nonce) })
      .encrypt(await importJWK(keyOn(curve), "ECDH-ES"));
  // jose has no brainpool, so the caller encrypts for those.
  return { request, response, mdocGeneratedNonce, jwe: curve.startsWith("BP") ? null : await encrypt() };
}

const given = await json(process.stdin);
console.log(JSON.stringify(await (given.jwe ? decrypt(given) : answer(given))));
