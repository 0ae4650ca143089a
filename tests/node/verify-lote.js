// jose verifies a TS 119 602 list with its signer's certificate, and @owf/eudi-lote judges the payload.
import { json } from "node:stream/consumers";
import { validateLoTE, validateLoTEProfile } from "@owf/eudi-lote";
import { compactVerify, decodeProtectedHeader, importX509 } from "jose";

const { jws, signer, profile } = await json(process.stdin);
const key = await importX509(signer, decodeProtectedHeader(jws).alg);
const verified = await compactVerify(jws, key);
const payload = JSON.parse(new TextDecoder().decode(verified.payload));
const verdict = profile ? validateLoTEProfile(payload, profile) : validateLoTE(payload);
console.log(JSON.stringify({ header: verified.protectedHeader, payload, verdict }));
