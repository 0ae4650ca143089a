// The org-iso-mdoc protocol of vp-wallet.js, by @owf/mdoc. What the second edition adds, which it skips, is done here.
import * as mdoc from "@owf/mdoc";
import { bytes } from "./mdoc-context.js";
import { base64url, context, toJson } from "./vp-context.js";
import { deviceResponse, forcedChoice, orRefuse, strangersKey, transcriptOf } from "./vp-mdoc.js";

export async function answerAnnexC(wallet) {
  const { parsed, readerAuthAll, deviceRequestInfo } = await orRefuse(() => readRequest(wallet));
  const choices = choose(parsed.deviceRequest, deviceRequestInfo, wallet);
  const transcript = await makeTranscript(parsed, wallet);
  const siteKey = parsed.encryptionInfo.recipientPublicKey;
  const sealed = await context.crypto.hpke.seal({
    recipientPublicKey: wallet.mistakes.has("other-key") ? mdoc.CoseKey.fromJwk(strangersKey()) : siteKey,
    info: transcript.encode(),
    plaintext: await deviceResponse(choices, transcript, siteKey, wallet),
  });
  const response = mdoc.EncryptedResponse.create({ encryptedResponseData: mdoc.EncryptedResponseData.create(sealed) });
  const answer = { protocol: mdoc.isoMdocDcApiProtocol, data: { response: response.toBase64Url() } };
  return { request: describe(parsed), answer, readerAuthAll, deviceRequestInfo };
}

async function readRequest({ browser: { data }, origin, readerRoots }) {
  const parsed = await mdoc.IsoMdocDcApi.parseRequest({ request: data, origin, trustedReaderCertificates: readerRoots }, context);
  // Decoded without a schema, a tag 24 keeps the bytes that were received.
  const request = mdoc.cborDecode(bytes(data.deviceRequest));
  const info = request.get("deviceRequestInfo") ?? null;
  if (info && !info.buffer) throw new Error("deviceRequestInfo is not in a tag 24");
  const items = request.get("docRequests").map((docRequest) => docRequest.get("itemsRequest"));
  const signed = mdoc.cborEncode(["ReaderAuthenticationAll", parsed.sessionTranscript.encodedStructure, items, info]);
  const detachedPayload = Uint8Array.of(0xd8, 24, ...mdoc.cborEncode(signed));
  const signatures = (request.get("readerAuthAll") ?? []).map((each) => mdoc.Sign1.fromEncodedStructure(each));
  return { parsed, readerAuthAll: await countTrusted(signatures, detachedPayload, readerRoots), deviceRequestInfo: toJson(info?.data ?? null) };
}

// Every signature must be right. Several serve several trust lists, so one trusted signer is enough.
async function countTrusted(signatures, detachedPayload, trustedCertificates) {
  const doubts = [];
  for (const signature of signatures) {
    const key = await context.x509.getPublicKey({ certificate: signature.certificate });
    if (!(await signature.verifySignature({ key, detachedPayload }, context.cose.sign1))) {
      throw new Error("a signature in readerAuthAll is wrong");
    }
    try {
      context.x509.verifyCertificateChain({ trustedCertificates, x5chain: signature.certificateChain });
    } catch (error) {
      doubts.push(error);
    }
  }
  const trusted = signatures.length - doubts.length;
  if (doubts.length && !trusted) throw new Error("no signer in readerAuthAll is trusted", { cause: doubts[0] });
  return trusted;
}

function choose(deviceRequest, info, wallet) {
  if (wallet.decline) return [];
  if (wallet.elements) return [forcedChoice(wallet)];
  const credentials = wallet.mdocs.map((held) => held.issuerSigned);
  const choices = mdoc.Holder.matchDeviceRequest({ deviceRequest, credentials }).docRequests.map(({ validCredentials: [match] }) => {
    const paths = match?.claims.validClaims.map((claim) => [claim.namespace, claim.disclosedElementIdentifier]);
    return match && { held: wallet.mdocs[match.credentialIndex], paths };
  });
  if (!info?.useCases) return choices.filter(Boolean);
  const sets = info.useCases.map(({ documentSets }) => documentSets.find((set) => set.every((index) => choices[index])));
  if (info.useCases.some(({ mandatory }, i) => mandatory && !sets[i])) return [];
  return [...new Set(sets.flatMap((set) => set ?? []))].map((index) => choices[index]);
}

function makeTranscript({ encryptionInfoBase64Url, encryptionInfo }, wallet) {
  const origin = wallet.transcriptOrigin ?? wallet.origin;
  if (wallet.mistakes.has("other-order")) return transcriptOf("dcapi", [origin, encryptionInfoBase64Url]);
  if (wallet.mistakes.has("other-nonce")) {
    const parameters = { nonce: new Uint8Array(context.crypto.random(16)), recipientPublicKey: encryptionInfo.recipientPublicKey };
    const other = mdoc.EncryptionInfo.create({ encryptionParameters: mdoc.EncryptionParameters.create(parameters) });
    return transcriptOf("dcapi", [other.toBase64Url(), origin]);
  }
  return mdoc.SessionTranscript.forIsoMdocDcApi({ encryptionInfoBase64Url, origin }, context);
}

function describe({ deviceRequest, docRequests, encryptionInfo }) {
  return {
    version: deviceRequest.version,
    nonce: base64url(encryptionInfo.nonce),
    docRequests: docRequests.map(({ docType, namespaces, hasReaderAuth }) => ({
      docType,
      nameSpaces: toJson(namespaces),
      readerAuth: hasReaderAuth,
    })),
  };
}
