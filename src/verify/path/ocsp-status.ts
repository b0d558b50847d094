import { equalBytes } from "../../base/bytes.js";
import { isCoded } from "../../base/errors.js";
import { isoTime } from "../../base/values.js";
import { allowsUsage, type Certificate } from "../../pki/certificate.js";
import { issuerHashes, ocspIssuerKeys } from "../../pki/ocsp.js";
import { type OcspResponse, parseOcspResponse, type SingleResponse } from "../../pki/ocsp-client.js";
import { OID } from "../../pki/oids.js";
import { isSignedBy } from "../../pki/signature.js";
import { isValidAt, type Path } from "./check.js";
import { CLOCK_SKEW, clauseOf, earliest, type RevocationStatus, type Unknown, unknown } from "./status.js";

export interface OcspQuery {
  /** A valid path of at least two certificates. The first is the one judged. */
  readonly path: Path;
  readonly response: Uint8Array;
  readonly now: number;
  /** The one from `createOcspRequest`. */
  readonly nonce?: Uint8Array | undefined;
}

async function isResponder({ responder }: OcspResponse, signer: Certificate): Promise<boolean> {
  if ("name" in responder) return responder.name.key === signer.subject.key;
  return equalBytes(responder.keyHash, (await issuerHashes(signer, "SHA-1"))[1]);
}

/** RFC 6960 §4.2.2.2: the CA's own key must have issued a delegate's certificate, for this purpose. */
async function isDelegate(signer: Certificate, ca: Certificate, now: number): Promise<boolean> {
  return (
    signer.issuer.key === ca.subject.key &&
    signer.extendedKeyUsage?.includes(OID.ocspSigning) === true &&
    allowsUsage(signer, "digitalSignature", "nonRepudiation") &&
    signer.unknownCritical.length === 0 &&
    isValidAt(signer, now) &&
    (await isSignedBy(signer, ca.spki))
  );
}

/** RFC 6960 §4.2.2.2.1: its CA means it to be checked for revocation in turn, which is not implemented. */
function needsChecking({ ocspNoCheck, distributionPoints, ocspUrls }: Certificate): boolean {
  return !ocspNoCheck && distributionPoints.length + ocspUrls.length > 0;
}

async function authenticSigner(response: OcspResponse, ca: Certificate, now: number): Promise<Certificate | undefined> {
  for (const signer of [ca, ...response.certificates]) {
    if (!(await isResponder(response, signer))) continue;
    if ((signer === ca || (await isDelegate(signer, ca, now))) && (await isSignedBy(response, signer.spki)))
      return signer;
  }
  return undefined;
}

function flawOf({ answer, thisUpdate, nextUpdate }: SingleResponse, now: number): Unknown | undefined {
  if (answer.status !== "good") return unknown("its OCSP responder does not know it");
  if (thisUpdate > now + CLOCK_SKEW) return unknown(`its OCSP response is dated ${isoTime(thisUpdate)}, in the future`);
  // RFC 6960 §4.2.2.1: with no nextUpdate, newer information is available all the time.
  const until = nextUpdate ?? thisUpdate + CLOCK_SKEW;
  return now > until ? unknown(`its OCSP response expired at ${isoTime(until)}`) : undefined;
}

async function judge({ path, response: der, now, nonce }: OcspQuery): Promise<RevocationStatus> {
  const [certificate, ca] = path;
  if (!certificate || !ca) return unknown("it is itself a root, which no OCSP responder covers");
  const response = parseOcspResponse(der);
  const signer = await authenticSigner(response, ca, now);
  if (!signer) {
    return unknown("its OCSP response is signed neither by its CA nor by a responder that the CA appointed");
  }
  const [oid] = response.unknownCritical;
  if (oid) return unknown(`its OCSP response has the critical extension ${oid}, which is not supported`, "unsupported");
  const issuerKeys = await ocspIssuerKeys(ca);
  const answers = response.responses.filter(
    ({ certId }) => certId.serial === certificate.serial && issuerKeys.includes(certId.issuerKey),
  );
  const revoked = earliest(answers.flatMap(({ answer }) => (answer.status === "revoked" ? [answer] : [])));
  if (revoked) return revoked;
  if (signer !== ca && needsChecking(signer)) {
    return unknown(
      "its OCSP responder may itself be revoked and lacks ocsp-nocheck, which is not supported",
      "unsupported",
    );
  }
  if (answers.length === 0) return unknown("the OCSP response is about another certificate");
  // Responders that sign ahead of time send no nonce (RFC 5019 §4), and are held to their dates alone.
  if (nonce && response.nonce && !equalBytes(nonce, response.nonce)) {
    return unknown("its OCSP response answers another request");
  }
  const flaw = answers.map((answer) => flawOf(answer, now)).find(Boolean);
  return flaw ?? { status: "good", thisUpdate: Math.min(...answers.map(({ thisUpdate }) => thisUpdate)) };
}

/** Judges the first certificate of a path by an OCSP response. An authentic `revoked` counts at any age. */
export async function ocspStatus(query: OcspQuery): Promise<RevocationStatus> {
  try {
    return await judge(query);
  } catch (error) {
    if (!isCoded(error)) throw error;
    return unknown(clauseOf(error), error.code === "unsupported" ? "unsupported" : "revocation_unknown");
  }
}
