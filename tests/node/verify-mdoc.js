// @owf/mdoc, which also fetches the status list, or @auth0/mdl verifies a DeviceResponse.
import { json } from "node:stream/consumers";
import { Verifier as Auth0Verifier } from "@auth0/mdl";
import { CoseKey, SessionTranscript, Verifier } from "@owf/mdoc";
import { bytes, context, der } from "./mdoc-context.js";

const { judge, response, transcript, handover, readerKey, root } = await json(process.stdin);
const checks = [];
const onCheck = (check) => checks.push(check);
try {
  if (judge === "auth0") {
    const options = { encodedSessionTranscript: Buffer.from(bytes(transcript)), onCheck };
    await new Auth0Verifier([root]).verify(Buffer.from(bytes(response)), options);
  } else {
    const options = {
      deviceResponse: bytes(response),
      sessionTranscript: handover ? await SessionTranscript.forOid4VpDraft18(handover, context) : bytes(transcript),
      ephemeralReaderKey: readerKey && CoseKey.fromJwk(readerKey),
      trustedCertificates: [{ issuance: [der(root)], status: [der(root)] }],
      onCheck,
    };
    await Verifier.verifyDeviceResponse(options, context);
  }
} catch (error) {
  onCheck({ status: "FAILED", check: error.message });
}
const named = (status) => checks.filter((each) => each.status === status).map((c) => `${c.check} ${c.reason ?? ""}`);
console.log(JSON.stringify({ passed: named("PASSED"), failed: named("FAILED") }));
