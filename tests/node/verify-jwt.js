// jose verifies a JWT with the key of its own x5c.
import { json } from "node:stream/consumers";
import { decodeProtectedHeader, importX509, jwtVerify } from "jose";

const { jwt } = await json(process.stdin);
const { alg, x5c } = decodeProtectedHeader(jwt);
const signer = `-----BEGIN CERTIFICATE-----\n${x5c[0].replace(/.{64}(?=.)/g, "$&\n")}\n-----END CERTIFICATE-----\n`;
const { payload, protectedHeader } = await jwtVerify(jwt, await importX509(signer, alg), {
  requiredClaims: ["iat", "exp"],
});
console.log(JSON.stringify({ header: protectedHeader, payload, signer }));
