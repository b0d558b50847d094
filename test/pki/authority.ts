import { generateKeyPairSync } from "node:crypto";
import { DAY } from "../../src/base/values.js";
import { parseCertificate } from "../../src/pki/certificate.js";
import { skillPayload } from "../../src/pki/cms-attributes.js";
import { createSignerInfo, withTimestamp } from "../../src/pki/cms-sign.js";
import { issueCertificate, randomSerial } from "../../src/pki/issue.js";
import { generateKey, importSigner } from "../../src/pki/keys.js";
import { toPem } from "../../src/pki/pem.js";
import { createTimestampToken } from "../../src/pki/timestamp.js";
import { createTimestampRequest } from "../../src/pki/timestamp-client.js";

export const NOW = Math.floor(Date.now() / 1000) * 1000;
export const ISSUER_URL = "https://notary.example";
export const SKILL_ID = "ab".repeat(32);
export const PAYLOAD = skillPayload(SKILL_ID);

export const pem = (...holders) => holders.map(({ certificate }) => toPem("CERTIFICATE", certificate.der)).join("");

/** The shortest that is accepted, since a longer one takes seconds to make. */
function rsaKey() {
  const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  return {
    pkcs8: new Uint8Array(privateKey.export({ type: "pkcs8", format: "der" })),
    spki: new Uint8Array(publicKey.export({ type: "spki", format: "der" })),
  };
}

export async function newKey(type = "P-256") {
  const { pkcs8, spki } = type === "RSA" ? rsaKey() : await generateKey(type);
  return { signer: await importSigner(pkcs8, spki), keyPem: toPem("PRIVATE KEY", pkcs8) };
}

/** A key and its certificate, self-signed where there is no issuer. `order` overrides any field of the order. */
export async function holder(profile, issuer = undefined, { type = "P-256", key = undefined, ...order } = {}) {
  const { signer, keyPem } = key ?? (await newKey(type));
  const der = await issueCertificate({
    profile,
    serial: randomSerial(),
    subject: { commonName: `Test ${profile}` },
    spki: signer.spki,
    notBefore: NOW - 30 * DAY,
    notAfter: NOW + 90 * DAY,
    issuer: issuer ?? { certificate: undefined, signer },
    ...order,
  });
  return { certificate: parseCertificate(der), signer, keyPem };
}

/** One certificate of each profile, with no server. */
export async function hierarchy(type = "P-256") {
  const underRoot = { type, crlUrl: `${ISSUER_URL}/root.crl` };
  const underCa = { type, crlUrl: `${ISSUER_URL}/ca.crl`, ocspUrl: `${ISSUER_URL}/v1/ocsp` };
  const root = await holder("root", undefined, { type, uri: ISSUER_URL });
  const ca = await holder("issuing", root, underRoot);
  const tsa = await holder("timestamp", root, { ...underRoot, uri: ISSUER_URL });
  const attester = await holder("attester", ca, { ...underCa, uri: ISSUER_URL });
  const publisher = await holder("publisher", ca, { ...underCa, uri: `${ISSUER_URL}/publishers/acme` });
  return { root, ca, tsa, attester, publisher };
}

export async function stamp(tsa, data, order = {}) {
  const request = await createTimestampRequest(data);
  return createTimestampToken({
    ...tsa,
    request,
    chain: [],
    serial: randomSerial(),
    time: NOW,
    accuracyMs: 1000,
    ...order,
  });
}

/** A SignerInfo over the payload, with its timestamp. */
export async function signed(by, tsa, order = {}) {
  const signerInfo = await createSignerInfo({ ...by, content: PAYLOAD, ...order });
  return withTimestamp(signerInfo, await stamp(tsa, signerInfo.signature));
}
