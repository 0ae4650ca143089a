// Sphereon's wallet, which speaks draft 15, takes up a pre-authorised offer.
// stdin is {offer, txCode?, clientId?}. It prints {credential, key}, or {message} and ends with status 1.
import { json } from "node:stream/consumers";
import { OpenID4VCIClientV1_0_15 } from "@sphereon/oid4vci-client";
import { SignJWT, exportJWK, generateKeyPair } from "jose";

const { offer, txCode, clientId } = await json(process.stdin);
const { publicKey, privateKey } = await generateKeyPair("ES256");
const key = await exportJWK(publicKey);
const signCallback = ({ header, payload }) => new SignJWT(payload).setProtectedHeader(header).sign(privateKey);

try {
  const client = await OpenID4VCIClientV1_0_15.fromURI({ uri: offer, clientId, createAuthorizationRequestURL: false });
  await client.acquireAccessToken({ pin: txCode ?? undefined });
  const answer = await client.acquireCredentials({
    credentialConfigurationId: client.getCredentialOfferConfigurationIds()[0],
    proofCallbacks: { signCallback },
    alg: "ES256",
    jwk: key,
  });
  // Credo answers a single `proof` in the shape of the older drafts.
  const { credential } = answer.credentials?.[0] ?? answer;
  if (!credential) throw new Error("the answer has no credential");
  console.log(JSON.stringify({ credential, key }));
} catch (error) {
  console.log(JSON.stringify({ message: error.message }));
  process.exitCode = 1;
}
