// openid-client runs the whole flow, with the ID token's signature checked too.
import { json } from "node:stream/consumers";
import { exportJWK, generateKeyPair } from "jose";
import * as client from "openid-client";

const { issuer, token, scope, method } = await json(process.stdin);
const { publicKey, privateKey } = await generateKeyPair("ES256");
const metadata = { redirect_uris: ["https://reader.example/cb"], token_endpoint_auth_method: method };
if (method === "private_key_jwt") metadata.jwks = { keys: [await exportJWK(publicKey)] };
const authentication = {
  client_secret_basic: client.ClientSecretBasic(),
  client_secret_post: client.ClientSecretPost(),
  private_key_jwt: client.PrivateKeyJwt(privateKey),
  none: client.None(),
}[method];
const config = await client.dynamicClientRegistration(new URL(issuer), metadata, authentication, {
  execute: [client.enableNonRepudiationChecks],
});

const checks = {
  pkceCodeVerifier: client.randomPKCECodeVerifier(),
  expectedState: client.randomState(),
  expectedNonce: client.randomNonce(),
};
const request = client.buildAuthorizationUrl(config, {
  redirect_uri: metadata.redirect_uris[0],
  scope,
  login_hint: token,
  state: checks.expectedState,
  nonce: checks.expectedNonce,
  code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
  code_challenge_method: "S256",
});
const redirect = await fetch(request, { redirect: "manual" });
const tokens = await client.authorizationCodeGrant(config, new URL(redirect.headers.get("location")), checks);
console.log(JSON.stringify(tokens.claims()));
