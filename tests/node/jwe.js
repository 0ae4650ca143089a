// jose makes and opens the JWEs of a credential request. stdin is {encrypt, jwk, enc}, or {decrypt, jwk} with a private
// key. It prints the JWE, or what was inside, as JSON.
import { json } from "node:stream/consumers";
import { CompactEncrypt, compactDecrypt, importJWK } from "jose";

const { encrypt, decrypt, jwk, enc } = await json(process.stdin);
const key = await importJWK(jwk, "ECDH-ES");
if (encrypt) {
  const message = new CompactEncrypt(Buffer.from(JSON.stringify(encrypt)));
  console.log(JSON.stringify(await message.setProtectedHeader({ alg: jwk.alg, kid: jwk.kid, enc }).encrypt(key)));
} else {
  console.log(Buffer.from((await compactDecrypt(decrypt, key)).plaintext).toString());
}
