// @openid4vc/openid4vci as a wallet: it takes up an offer and prints the credentials that it got.
// The first line of stdin is {offer, txCode?, dpop?, clientId?, redirectUri?, count?, refresh?, notify?, attestation?},
// where attestation is {key, x5c, wallet?, keys?: "jwt" or "attestation", walletClaims?, keyClaims?}.
// In the authorisation code flow it prints {open: URL} and waits for a second line, {callback: URL}.
// It ends with {version, tokenType, hasRefreshToken, batches}, or with {error?, message} and status 1.
// With `keep`, each credential also has its privateKey and the output has a `state`. A later {resume: state} spends
// the refresh token on one more batch, and prints the same with the next state.
import { createHash, createPrivateKey, createPublicKey, generateKeyPairSync, randomBytes } from "node:crypto";
import { createInterface } from "node:readline";
import * as oauth2 from "@openid4vc/oauth2";
import { Openid4vciClient, Openid4vciWalletProvider } from "@openid4vc/openid4vci";
import { CompactSign } from "jose";

const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
const firstLine = await readLine();
const given = { ...firstLine.resume?.options, ...firstLine };
const { txCode, count = 1, redirectUri = "https://wallet.example/cb", attestation } = given;
const DEFAULT_CLIENT_ID = "vci-wallet";

// The package names a signer by its public key; this maps a key's x to its private half.
const privateKeys = new Map();
const callbacks = {
  hash: (data, algorithm) => createHash(algorithm).update(data).digest(),
  generateRandom: randomBytes,
  signJwt,
};
const provider = new Openid4vciWalletProvider({ callbacks });

try {
  print(await main());
} catch (error) {
  print({ error: errorCode(error), message: [error.message, error.cause?.message].filter(Boolean).join(": ") });
  process.exitCode = 1;
}
process.stdin.destroy();

async function main() {
  const wallet = await openOffer();
  const { accessTokenResponse: tokens, dpop } = await getTokens(wallet);
  const batches = [await fetchBatch(wallet, tokens)];
  let refreshToken = tokens.refresh_token ?? given.resume?.refreshToken;
  if (given.refresh) {
    const { accessTokenResponse } = await refresh(wallet, refreshToken, dpop);
    batches.push(await fetchBatch(wallet, accessTokenResponse));
    refreshToken = accessTokenResponse.refresh_token ?? refreshToken;
  }
  return {
    version: wallet.issuerMetadata.originalDraftVersion,
    tokenType: tokens.token_type,
    hasRefreshToken: Boolean(tokens.refresh_token),
    batches,
    state: given.keep ? stateOf(wallet, refreshToken) : undefined,
  };
}

async function openOffer() {
  const resolver = new Openid4vciClient({ callbacks });
  const credentialOffer = given.resume?.credentialOffer ?? (await resolver.resolveCredentialOffer(given.offer));
  const issuerMetadata = await resolver.resolveIssuerMetadata(credentialOffer.credential_issuer);
  const preAuthorized = Boolean(credentialOffer.grants?.[oauth2.preAuthorizedCodeGrantIdentifier]);
  // Only the pre-authorised grant can be anonymous.
  const clientId = given.clientId ?? (preAuthorized && !attestation?.wallet ? undefined : DEFAULT_CLIENT_ID);
  const instance = signerFor(given.resume?.instanceKey);
  const options = { callbacks: { ...callbacks, clientAuthentication: await authentication(clientId, instance) } };
  return {
    client: new Openid4vciClient(options),
    oauth2Client: new oauth2.Oauth2Client(options),
    credentialOffer,
    credentialConfigurationId: credentialOffer.credential_configuration_ids[0],
    issuerMetadata,
    authorizationServerMetadata: issuerMetadata.authorizationServers[0],
    preAuthorized,
    clientId,
    instance,
    dpop: given.dpop ? { signer: signerFor(given.resume?.dpopKey) } : undefined,
  };
}

function stateOf({ credentialOffer, clientId, instance, dpop }, refreshToken) {
  return {
    options: { keep: true, dpop: given.dpop, clientId, count, attestation },
    credentialOffer,
    refreshToken,
    instanceKey: privateJwk(instance),
    dpopKey: dpop && privateJwk(dpop.signer),
  };
}

async function authentication(clientId, instance) {
  if (!clientId) return oauth2.clientAuthenticationAnonymous();
  if (!attestation?.wallet) return oauth2.clientAuthenticationNone({ clientId });
  const clientAttestationJwt = await provider.createWalletAttestationJwt({
    ...attestationOptions(attestation.walletClaims),
    clientId,
    confirmation: { jwk: instance.publicJwk },
  });
  return async (request) => {
    // The package leaves it to its caller to ask the challenge endpoint.
    const answer = request.authorizationServerMetadata.challenge_endpoint
      ? await new oauth2.Oauth2Client({ callbacks }).requestClientAttestationChallenge(request)
      : undefined;
    const options = { clientAttestationJwt, callbacks, challenge: answer?.challenge };
    return oauth2.clientAuthenticationClientAttestationJwt(options)(request);
  };
}

function getTokens(wallet) {
  if (given.resume) return refresh(wallet, given.resume.refreshToken, wallet.dpop);
  return wallet.preAuthorized ? redeem(wallet) : signIn(wallet);
}

function refresh({ oauth2Client, authorizationServerMetadata, credentialOffer }, refreshToken, dpop) {
  if (!refreshToken) throw new Error("the issuer gave no refresh token");
  const resource = credentialOffer.credential_issuer;
  return oauth2Client.retrieveRefreshTokenAccessToken({ authorizationServerMetadata, refreshToken, resource, dpop });
}

function redeem({ client, credentialOffer, issuerMetadata, dpop }) {
  return client.retrievePreAuthorizedCodeAccessTokenFromOffer({ credentialOffer, issuerMetadata, txCode, dpop });
}

async function signIn(wallet) {
  const { client, credentialOffer, issuerMetadata, authorizationServerMetadata, clientId } = wallet;
  const configurations = issuerMetadata.credentialIssuer.credential_configurations_supported;
  const state = randomBytes(16).toString("base64url");
  // Openid4vciClient's own methods drop `state`.
  const { authorizationRequestUrl, pkce, dpop } = await wallet.oauth2Client.createAuthorizationRequestUrl({
    authorizationServerMetadata,
    clientId,
    redirectUri,
    scope: configurations[wallet.credentialConfigurationId].scope,
    state,
    resource: credentialOffer.credential_issuer,
    additionalRequestPayload: { issuer_state: credentialOffer.grants?.authorization_code?.issuer_state },
    dpop: wallet.dpop,
  });
  print({ open: authorizationRequestUrl });

  const { callback: url } = await readLine();
  const response = client.parseAndVerifyAuthorizationResponseRedirectUrl({ url, authorizationServerMetadata });
  if (response.state !== state) throw new Error("the callback does not have the request's state");
  if (response.error) throw new oauth2.Oauth2ServerErrorResponseError(response, { internalMessage: "refused" });
  return client.retrieveAuthorizationCodeAccessTokenFromOffer({
    credentialOffer,
    issuerMetadata,
    authorizationCode: response.code,
    pkceCodeVerifier: pkce?.codeVerifier,
    redirectUri,
    dpop,
  });
}

async function fetchBatch(wallet, tokens) {
  const { client, issuerMetadata, credentialConfigurationId } = wallet;
  const signers = Array.from({ length: count }, () => signerFor());
  const { c_nonce } = issuerMetadata.credentialIssuer.nonce_endpoint ? await client.requestNonce(wallet) : tokens;
  const proofs = await prove(wallet, signers, c_nonce);

  const dpop = tokens.token_type.toLowerCase() === "dpop" ? wallet.dpop : undefined;
  const access = { issuerMetadata, accessToken: tokens.access_token, dpop };
  const { credentialResponse } = await client.retrieveCredentials({ ...access, credentialConfigurationId, proofs });
  if (!credentialResponse.credentials) throw new Error("the answer has no credentials");
  if (given.notify) {
    const notification = { notificationId: credentialResponse.notification_id, event: given.notify };
    await client.sendNotification({ ...access, notification });
  }
  // This assumes that the issuer keeps the keys' order; verify-issued.js prints the key that each one really has.
  return credentialResponse.credentials.map(({ credential }, i) => ({
    credential,
    key: signers[i]?.publicJwk,
    privateKey: given.keep ? privateJwk(signers[i]) : undefined,
  }));
}

async function prove({ client, issuerMetadata, credentialConfigurationId, clientId }, signers, nonce) {
  const jwtProof = async (signer, keyAttestationJwt) => {
    const options = { issuerMetadata, credentialConfigurationId, clientId, nonce, signer, keyAttestationJwt };
    return (await client.createCredentialRequestJwtProof(options)).jwt;
  };
  if (!attestation?.keys) return { jwt: await Promise.all(signers.map((signer) => jwtProof(signer))) };

  const attested = await provider.createKeyAttestationJwt({
    ...attestationOptions(attestation.keyClaims),
    attestedKeys: signers.map((signer) => signer.publicJwk),
    use: `proof_type.${attestation.keys}`,
    nonce,
  });
  return attestation.keys === "jwt" ? { jwt: [await jwtProof(signers[0], attested)] } : { attestation: [attested] };
}

function attestationOptions(additionalPayload) {
  const signer = { method: "x5c", alg: "ES256", x5c: attestation.x5c };
  return { signer, expiresAt: new Date(Date.now() + 3600_000), additionalPayload };
}

// Without a JWK it makes a new key.
function signerFor(jwk) {
  const privateKey = jwk
    ? createPrivateKey({ key: jwk, format: "jwk" })
    : generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
  const publicJwk = createPublicKey(privateKey).export({ format: "jwk" });
  privateKeys.set(publicJwk.x, privateKey);
  return { method: "jwk", alg: "ES256", publicJwk };
}

function privateJwk({ publicJwk }) {
  return privateKeys.get(publicJwk.x).export({ format: "jwk" });
}

async function signJwt(signer, { header, payload }) {
  const key = signer.method === "x5c" ? createPrivateKey(attestation.key) : privateKeys.get(signer.publicJwk.x);
  const jwt = await new CompactSign(Buffer.from(JSON.stringify(payload))).setProtectedHeader(header).sign(key);
  return { jwt, signerJwk: createPublicKey(key).export({ format: "jwk" }) };
}

// The package keeps the code in a different place for each endpoint.
function errorCode({ errorResponse, response }) {
  const result = response?.credentialErrorResponseResult ?? response?.notificationErrorResponseResult;
  return errorResponse?.error ?? response?.wwwAuthenticate?.find(({ error }) => error)?.error ?? result?.data?.error;
}

async function readLine() {
  const { value, done } = await lines.next();
  if (done) throw new Error("stdin ended early");
  // A null counts as left out, which suits callers in Python.
  return JSON.parse(value, (_, item) => item ?? undefined);
}

function print(value) {
  console.log(JSON.stringify(value));
}
