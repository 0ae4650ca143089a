// The benchmark's peer: oidc-provider in two processes, giving ES256 JWTs by client credentials. It prints its port.
import cluster from "node:cluster";
import { createPrivateKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";

const PROCESSES = 2;
const read = (name) => readFileSync(`${process.argv[2]}/${name}`);

if (cluster.isPrimary) {
  let listening = 0;
  cluster.on("listening", (_, { port }) => ++listening === PROCESSES && console.log(port));
  Array.from({ length: PROCESSES }, () => cluster.fork());
} else {
  const { default: Provider } = await import("oidc-provider");
  const resource = { scope: "age", accessTokenFormat: "jwt", jwt: { sign: { alg: "ES256" } } };
  const client = { client_id: "reader", client_secret: "throwaway", grant_types: ["client_credentials"] };
  const provider = new Provider("https://localhost", {
    clients: [{ ...client, redirect_uris: [], response_types: [], id_token_signed_response_alg: "ES256" }],
    jwks: { keys: [createPrivateKey(read("signer.key")).export({ format: "jwk" })] },
    cookies: { keys: ["throwaway"] },
    ttl: { ClientCredentials: 120 },
    features: {
      clientCredentials: { enabled: true },
      devInteractions: { enabled: false },
      resourceIndicators: { defaultResource: () => "urn:example:age", getResourceServerInfo: () => resource },
    },
  });
  createServer({ cert: read("tls.pem"), key: read("tls.key") }, provider.callback()).listen(0, "127.0.0.1");
}
