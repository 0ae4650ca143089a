// oidc-provider as the authority's own OpenID provider, at which a holder or a clerk signs in with a browser. It prints {issuer}.
// The first line of stdin is {redirectUri, clientId, clientSecret, accounts: {login: claims}, claimsInIdToken, scope?, port?}.
// An account's `sub` is its login, and `scope`, by default `licence`, releases its other claims.
// The claim `acr` says how strongly it signs in.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

const [line] = await once(createInterface({ input: process.stdin }), "line");
const { redirectUri, clientId, clientSecret, accounts, claimsInIdToken, scope = "licence", port = 0 } = JSON.parse(line);
const server = createServer();
await once(server.listen(port, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;

const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" });
const claimNames = new Set(Object.values(accounts).flatMap(Object.keys));
claimNames.delete("sub");
claimNames.delete("acr");
const provider = new Provider(issuer, {
  clients: [{ client_id: clientId, client_secret: clientSecret, redirect_uris: [redirectUri] }],
  jwks: { keys: [key] },
  claims: { openid: ["sub"], [scope]: [...claimNames] },
  acrValues: ["password", "two-factors"],
  conformIdTokenClaims: !claimsInIdToken,
  pkce: { required: () => true },
  cookies: { keys: [randomUUID()] },
  features: { devInteractions: { enabled: false }, rpInitiatedLogout: { enabled: false } },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ ...accounts[accountId], sub: accountId }) }),
  // The default lifetimes print notices on stdout, and the default error page loads a font.
  ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
  clientBasedCORS: () => false,
  renderError: (context, error) => void (context.body = error),
});
provider.use((context, next) => (context.path.startsWith("/interaction/") ? interact(context) : next()));
server.on("request", provider.callback());
console.log(JSON.stringify({ issuer }));

async function interact(context) {
  const { prompt, params, session } = await provider.interactionDetails(context.req, context.res);
  const finish = async (result) => {
    context.status = 303;
    context.redirect(await provider.interactionResult(context.req, context.res, result));
  };
  if (prompt.name === "consent") return finish({ consent: await consent(session.accountId, params) });
  if ("cancel" in context.query) return finish({ error: "access_denied" });

  const accountId = context.method === "POST" ? new URLSearchParams(await text(context.req)).get("login") : null;
  if (accountId !== null && Object.hasOwn(accounts, accountId)) {
    return finish({ login: { accountId, acr: accounts[accountId].acr }, consent: await consent(accountId, params) });
  }
  context.body = `<!doctype html>
<html lang="en">
<title>Sign in</title>
<link rel="icon" href="data:,">
${accountId === null ? "" : '<p id="unknown">There is no such account.</p>'}
<form method="post"><label>Login <input name="login" autofocus></label> <button type="submit">Sign in</button></form>
<a id="cancel" href="?cancel">Cancel</a>
</html>`;
}

async function consent(accountId, { scope }) {
  const grant = new provider.Grant({ accountId, clientId });
  grant.addOIDCScope(scope);
  return { grantId: await grant.save() };
}
