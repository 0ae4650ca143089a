// oidc-provider as an issuer. It prints its URL; a login_hint names a claim to falsify, or none.
import { X509Certificate, createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { SignJWT, decodeJwt, decodeProtectedHeader } from "jose";
import Provider from "oidc-provider";

const [tls, signer, alg] = process.argv.slice(2);
const server = createServer({ cert: readFileSync(`${tls}.pem`), key: readFileSync(`${tls}.key`) });
await once(server.listen(0, "127.0.0.1"), "listening");
const issuer = `https://localhost:${server.address().port}`;

const key = createPrivateKey(readFileSync(`${signer}.key`));
const x5c = [new X509Certificate(readFileSync(`${signer}.pem`)).raw.toString("base64")];
const element = "org.iso.18013.5.1:family_name";
const provider = new Provider(issuer, {
  jwks: { keys: [{ ...key.export({ format: "jwk" }), x5c, alg, use: "sig" }] },
  enabledJWA: { idTokenSigningAlgValues: [alg] },
  clientDefaults: { id_token_signed_response_alg: alg },
  claims: { openid: ["sub", "doctype"], [element]: [element] },
  conformIdTokenClaims: false,
  cookies: { keys: ["throwaway"] },
  features: { registration: { enabled: true }, devInteractions: { enabled: false } },
  findAccount: (_, accountId) => ({
    accountId,
    claims: () => ({ sub: accountId, doctype: "org.iso.18013.5.1.mDL", [element]: "Specimen" }),
  }),
});

provider.use(async (context, next) => {
  if (context.path.startsWith("/interaction/")) {
    const { params } = await provider.interactionDetails(context.req, context.res);
    const grant = new provider.Grant({ accountId: params.login_hint, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    const result = { login: { accountId: params.login_hint }, consent: { grantId: await grant.save() } };
    return context.redirect(await provider.interactionResult(context.req, context.res, result));
  }
  await next();
  const honest = context.body?.id_token;
  const claims = honest && decodeJwt(honest);
  if (claims && claims.sub in claims) {
    const forged = new SignJWT({ ...claims, [claims.sub]: "https://other.example" });
    context.body.id_token = await forged.setProtectedHeader(decodeProtectedHeader(honest)).sign(key);
  }
});
server.on("request", provider.callback());
console.log(JSON.stringify(issuer));
