// @owf/mdoc reads an engagement code.
import { json } from "node:stream/consumers";
import { DeviceEngagement } from "@owf/mdoc";

const { code } = await json(process.stdin);
const engagement = DeviceEngagement.decode(new Uint8Array(Buffer.from(code.slice("mdoc:".length), "base64url")));
const endpoint = (method) => method && [method.version, method.issuerUrl, method.serverRetrievalToken];
console.log(
  JSON.stringify({
    version: engagement.version,
    transports: engagement.deviceRetrievalMethods.map((method) => method.type),
    webApi: endpoint(engagement.serverRetrievalMethods.webApi),
    oidc: endpoint(engagement.serverRetrievalMethods.oidc),
  }),
);
