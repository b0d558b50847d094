import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { countersignaturesOf, parseSignedData, parseSignerInfo, soleSigner } from "../../src/pki/cms.js";
import { attestationOf, manifestOf, parseSkillPayload, tlogProofOf } from "../../src/pki/cms-attributes.js";
import { checkCountersignature, checkSignerInfo, signatureId } from "../../src/pki/cms-check.js";
import {
  createSignedData,
  updateSignedData,
  withCountersignature,
  withTimestamp,
  withTlogProof,
} from "../../src/pki/cms-sign.js";
import { octetString, sequence } from "../../src/pki/der.js";
import { toPem } from "../../src/pki/pem.js";
import { ecdsaToDer, ecdsaToRaw } from "../../src/pki/signature.js";
import { BOUNCY_CASTLE, judgeWithBouncyCastle } from "../support/bouncy-castle.js";
import { missing } from "../support/needs.js";
import { must, scratch } from "../support/programs.js";
import { hierarchy, holder, NOW, PAYLOAD, pem, SKILL_ID, signed, stamp } from "./authority.js";
import { codeOf } from "./outcome.js";

const TYPES = ["P-256", "P-384", "Ed25519", "RSA"];
const attestation = { id: "0011", skillId: SKILL_ID, marketplace: "hub", status: "approved", score: 87.5, scanId: "é" };
const manifest = Buffer.from("a listing");
const pki = await hierarchy();
const publishers = {};
for (const type of TYPES) publishers[type] = await holder("publisher", pki.ca, { type, subject: { commonName: type } });

const wrap = (signerInfo, by) =>
  createSignedData({
    content: PAYLOAD,
    signerInfo,
    certificates: [by, pki.ca, pki.attester].map((h) => h.certificate),
  });
const counter = (target) =>
  signed(pki.attester, pki.tsa, { content: target.signature, countersignature: true, attestation });

async function fullSignature(by) {
  const signerInfo = await signed(by, pki.tsa, { manifest, signingTime: NOW });
  return wrap(withTlogProof(withCountersignature(signerInfo, await counter(signerInfo)), "a proof"), by);
}

async function check(file) {
  const data = parseSignedData(file);
  const signerInfo = soleSigner(data);
  const certificate = await checkSignerInfo({ ...data, signerInfo });
  return { data, signerInfo, certificate, id: await signatureId(signerInfo, certificate, data.content) };
}

test("everything put into a signature is read back, from DER and from PEM", async () => {
  const file = await fullSignature(pki.publisher);
  for (const saved of [file, Buffer.from(`\uFEFF${toPem("CMS", file)}`, "utf16le")]) {
    const { data, signerInfo, certificate } = await check(saved);
    const [countersignature] = countersignaturesOf(signerInfo);
    expect(certificate.serial).toBe(pki.publisher.certificate.serial);
    expect(parseSkillPayload(data.content)).toBe(SKILL_ID);
    expect(Buffer.from(manifestOf(signerInfo))).toEqual(manifest);
    expect(tlogProofOf(signerInfo)).toBe("a proof");
    expect(attestationOf(countersignature)).toEqual(attestation);
    expect(await checkCountersignature(countersignature, signerInfo, data.certificates)).toEqual(
      pki.attester.certificate,
    );
  }
});

test("the content is a primitive OCTET STRING", async () => {
  const file = Buffer.from(await fullSignature(pki.publisher));
  const at = file.indexOf(PAYLOAD);
  expect([...file.subarray(at - 4, at)]).toEqual([0xa0, PAYLOAD.length + 2, 0x04, PAYLOAD.length]);
});

test("a countersignature holds on its own signature only, and never as a signature", async () => {
  const [first, second] = [await signed(pki.publisher, pki.tsa), await signed(pki.publisher, pki.tsa)];
  const signerInfo = await counter(first);
  const certificates = [pki.attester.certificate];
  expect(await codeOf(checkCountersignature(signerInfo, second, certificates))).toBe("bad_signature");
  const asData = { signerInfo, certificates, content: first.signature, contentType: "1.2.840.113549.1.7.1" };
  expect(await codeOf(checkSignerInfo(asData))).toBe("bad_signature");
});

test("another certificate for the same key and serial cannot be put in", async () => {
  const { serial } = pki.publisher.certificate;
  const twin = await holder("publisher", pki.ca, { key: pki.publisher, serial, subject: { commonName: "twin" } });
  expect(await codeOf(check(wrap(await signed(pki.publisher, pki.tsa), twin)))).toBe("bad_signature");
});

test("a signature's ID survives ECDSA's second signature and new attributes, and signing again gives another", async () => {
  const first = await check(await fullSignature(pki.publisher));
  const raw = Buffer.from(ecdsaToRaw(first.signerInfo.signature, "P-256"));
  const order = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
  raw.write((order - BigInt(`0x${raw.toString("hex", 32)}`)).toString(16).padStart(64, "0"), 32, "hex");
  const signerInfo = parseSignerInfo(sequence(...first.signerInfo.head.slice(0, -1), octetString(ecdsaToDer(raw))));
  expect((await check(updateSignedData(first.data, { signerInfo }))).id).toBe(first.id);
  expect((await check(await fullSignature(pki.publisher))).id).not.toBe(first.id);
});

test.skipIf(missing(...BOUNCY_CASTLE))(
  "Bouncy Castle accepts each kind of key, and refuses what is forged",
  async () => {
    const good = await Promise.all(TYPES.map((type) => fullSignature(publishers[type])));
    const [one, other] = [await signed(pki.publisher, pki.tsa), await signed(pki.publisher, pki.tsa)];
    const swapped = Buffer.from(good[0]);
    swapped[swapped.indexOf(PAYLOAD) + 20] ^= 1;
    const stranger = await hierarchy();
    const forged = [
      swapped,
      wrap(withCountersignature(one, await counter(other)), pki.publisher),
      wrap(withTimestamp(one, await stamp(pki.tsa, other.signature)), pki.publisher),
      wrap(await signed(pki.publisher, stranger.tsa), pki.publisher),
      wrap(await signed(stranger.publisher, pki.tsa), stranger.publisher),
    ];
    const results = await judgeWithBouncyCastle(pem(pki.root), ...good, ...forged);
    const countersignatures = [{ signer: "Test attester", time: NOW }];
    const content = `SKILL_ID:1:sha256:${SKILL_ID}`;
    expect(results).toEqual([
      ...TYPES.map((signer) => ({ ok: true, content, signer, time: NOW, countersignatures })),
      ...[/message-digest/, /message-digest/, /over something else/, /CertPath/, /CertPath/].map((error) => ({
        ok: false,
        error: expect.stringMatching(error),
      })),
    ]);
  },
);

describe.skipIf(missing("openssl"))("with openssl cms", () => {
  // OpenSSL 3.0 has no Ed25519 in CMS.
  test.each(["P-256", "P-384", "RSA"])("it verifies our %s signature", async (type) => {
    const cwd = scratch({ sig: await fullSignature(publishers[type]), root: pem(pki.root) });
    const args = "cms -verify -inform DER -in sig -CAfile root -purpose any -x509_strict".split(" ");
    expect((await must("openssl", args, { cwd })).stdout).toBe(Buffer.from(PAYLOAD).toString());
  });

  async function theirs(type, flags) {
    const cwd = scratch({ cert: pem(publishers[type]), key: publishers[type].keyPem, payload: PAYLOAD });
    const args = `cms -sign -binary -nodetach -in payload -signer cert -inkey key -outform DER -out sig ${flags}`;
    await must("openssl", args.trim().split(" "), { cwd });
    return readFileSync(`${cwd}/sig`);
  }

  test.each([
    ["P-256", ""],
    ["P-256", "-noattr"],
    ["P-256", "-keyid"],
    ["P-256", "-stream"],
    ["P-256", "-cades"],
    ["P-256", "-outform PEM"],
    ["P-384", "-md sha512"],
    ["RSA", ""],
    ["RSA", "-keyopt rsa_padding_mode:pss"],
  ])("we verify its %s signature made with '%s'", async (type, flags) => {
    const { data, certificate } = await check(await theirs(type, flags));
    expect([parseSkillPayload(data.content), certificate.commonName]).toEqual([SKILL_ID, type]);
  });

  test("SHA-1 is refused by name", async () => {
    await expect(check(await theirs("RSA", "-md sha1"))).rejects.toMatchObject({
      code: "unsupported",
      message: expect.stringContaining("SHA-1"),
    });
  });
});
