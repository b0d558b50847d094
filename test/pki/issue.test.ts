import { describe, expect, test } from "vitest";
import { DAY, parseSerial } from "../../src/base/values.js";
import { decode } from "../../src/pki/asn1.js";
import { createCrl, parseCrl } from "../../src/pki/crl.js";
import { createOcspFailure, createOcspResponse, isIssuerOf, parseOcspRequest } from "../../src/pki/ocsp.js";
import { createOcspRequest } from "../../src/pki/ocsp-client.js";
import { OID, PRIVATE_ARC } from "../../src/pki/oids.js";
import { toPem } from "../../src/pki/pem.js";
import { ocspStatus } from "../../src/verify/path/ocsp-status.js";
import { missing } from "../support/needs.js";
import { must, scratch } from "../support/programs.js";
import { hierarchy, holder, ISSUER_URL, NOW, newKey, pem } from "./authority.js";
import { CA, issue, openssl, opensslSays } from "./openssl-ca.js";
import { codeOf } from "./outcome.js";

const pki = await hierarchy();
const { root, ca, publisher } = pki;
const PERIOD = { thisUpdate: NOW - 1000, nextUpdate: NOW + DAY };
const crlOf = (issuer, entries = [], more = {}) => createCrl({ issuer, number: 1, ...PERIOD, entries, ...more });
const domain = { name: "acme.example", verifiedAt: NOW, method: "dns" };
const provenance = {
  issuer: "https://ci.example",
  repository: "a/b",
  workflow: "é.yml",
  commit: "c0ffee",
  environment: "prod",
};

describe("certificates", () => {
  test("every private arc is below 2^28", () => {
    const own = Object.values(OID).filter((oid) => oid.startsWith(PRIVATE_ARC));
    expect(Math.max(...own.flatMap((oid) => oid.split(".").map(Number)))).toBeLessThan(2 ** 28);
  });

  test.skipIf(missing("cfssl"))("cfssl reads every profile, and the private extensions", async () => {
    const extended = await holder("publisher", ca, { domain, provenance });
    expect(extended.certificate).toMatchObject({ domain, provenance });
    for (const one of [...Object.values(pki), extended]) {
      const { stdout } = await must("cfssl", ["certinfo", "-cert", "cert"], { cwd: scratch({ cert: pem(one) }) });
      const { serial, commonName } = one.certificate;
      expect(JSON.parse(stdout)).toMatchObject({
        serial_number: BigInt(`0x${serial}`).toString(),
        subject: { common_name: commonName },
      });
    }
  });

  test.skipIf(missing("openssl"))("an issuer's name is copied as bytes, whatever its string types", async () => {
    const key = await newKey();
    const foreign = await issue("/C=DE/DC=example/O=a+OU=b/CN=Odd  Name", undefined, CA, {
      key: key.keyPem,
      days: 100,
      flags: "-multivalue-rdn",
    });
    const { certificate } = await holder("publisher", { ...key, certificate: foreign.certificate });
    expect(certificate.issuer.der).toEqual(foreign.certificate.subject.der);
  });

  test.each([
    ["outlives its issuer", "cannot_issue", "publisher", ca, { notAfter: NOW + 91 * DAY }],
    ["ends before it starts", "cannot_issue", "publisher", ca, { notAfter: NOW - 31 * DAY }],
    ["has serial zero", "cannot_issue", "publisher", ca, { serial: "00" }],
    ["has a serial of 21 bytes", "cannot_issue", "publisher", ca, { serial: "80".repeat(20) }],
    ["is a CA below path length 0", "cannot_issue", "issuing", ca, {}],
    ["is under a leaf", "cannot_issue", "publisher", publisher, {}],
    ["would be signed by another key", "key_mismatch", "publisher", { ...ca, signer: root.signer }, {}],
  ])("one that %s is not signed", async (_, code, profile, issuer, order) => {
    expect(await codeOf(holder(profile, issuer, order))).toBe(code);
  });
});

describe("CRLs", () => {
  const fieldsOf = (der) => decode(der, "The CRL", 4096).items()[0].items();

  test("an empty one has no list, and an entry with no reason has no extensions", async () => {
    expect(fieldsOf(await crlOf(ca)).map(({ tag }) => tag)).toEqual([0x02, 0x30, 0x30, 0x17, 0x17, 0xa0]);
    const [entry] = fieldsOf(await crlOf(ca, [{ serial: "01", revokedAt: NOW, reason: "unspecified" }]))[5].items();
    expect(entry.items()).toHaveLength(2);
  });

  test.skipIf(missing("openssl")).each([
    ["P-256", "80ff"],
    ["P-384", "0x00:80:00"],
    ["Ed25519", "00007f"],
    ["RSA", "100"],
  ])("openssl verify accepts a %s hierarchy until serial %s is revoked", async (type, typed) => {
    const { root, ca, tsa, attester } = await hierarchy(type);
    const [serial, crlUrl] = [parseSerial(typed), `${ISSUER_URL}/ca.crl`];
    const leaf = await holder("publisher", ca, { serial, crlUrl, domain, provenance });
    const verify = async (entries) => {
      const crls = [await crlOf(root), await crlOf(ca, entries, { distributionPoint: crlUrl })];
      expect(parseCrl(crls[1]).entries.map((entry) => entry.serial)).toEqual(
        entries.map(() => leaf.certificate.serial),
      );
      const files = { root: pem(root), ca: pem(ca), leaf: pem(leaf), tsa: pem(tsa), attester: pem(attester) };
      const command = "verify -x509_strict -crl_check_all -CAfile root -untrusted ca -CRLfile crls tsa attester leaf";
      return opensslSays(command, { ...files, crls: crls.map((der) => toPem("X509 CRL", der)).join("") });
    };
    expect(await verify([])).toEqual({ code: 0, text: "tsa: OK\nattester: OK\nleaf: OK\n" });
    const { text } = await verify([
      { serial, revokedAt: NOW - DAY, reason: "keyCompromise", invalidityDate: NOW - DAY },
    ]);
    expect(text).toMatch(/attester: OK.*certificate revoked/s);
  });
});

describe("OCSP responses", () => {
  const revoked = {
    status: "revoked",
    revokedAt: NOW - DAY,
    reason: "keyCompromise",
    invalidityDate: NOW - 2 * DAY,
  } as const;

  test.skipIf(missing("openssl")).each(["-sha1", "-sha256", "-sha512 -no_nonce"])(
    "openssl ocsp %s finds its CertIDs and nonce echoed, for good, revoked and unknown",
    async (flags) => {
      const files = { root: pem(root), ca: pem(ca) };
      const asked = await openssl(
        `ocsp ${flags} -issuer ca -serial 0x80 -serial 0x7f -serial 0x0100 -reqout out`,
        files,
      );
      const request = parseOcspRequest(asked);
      expect(request.certIds.map(({ serial }) => serial)).toEqual(["80", "7f", "0100"]);
      expect([
        await isIssuerOf(request.certIds[0], ca.certificate),
        await isIssuerOf(request.certIds[0], root.certificate),
      ]).toEqual([true, false]);
      const response = await createOcspResponse({
        issuer: ca,
        request,
        answers: [{ status: "good" }, revoked, { status: "unknown" }],
        ...PERIOD,
      });
      const { code, text } = await opensslSays("ocsp -reqin asked -respin response -CAfile root -resp_text", {
        ...files,
        asked,
        response,
      });
      expect(code).toBe(0);
      expect(text).toMatch(
        /80\s+Cert Status: good.*7F\s+Cert Status: revoked.*keyCompromise.*0100\s+Cert Status: unknown.*Response verify OK/s,
      );
      expect(text).not.toMatch(/WARNING|error/i);
    },
  );

  test("our verifier reads the cut-off from our response, and a failure as unknown", async () => {
    const { der, nonce } = await createOcspRequest(publisher.certificate, ca.certificate);
    const response = await createOcspResponse({
      issuer: ca,
      request: parseOcspRequest(der),
      answers: [revoked],
      ...PERIOD,
    });
    const query = { path: [publisher, ca, root].map(({ certificate }) => certificate), now: NOW, nonce };
    expect(await ocspStatus({ ...query, response })).toEqual({
      status: "revoked",
      cutOff: NOW - 2 * DAY,
      reason: "keyCompromise",
    });
    expect(await ocspStatus({ ...query, response: createOcspFailure("unauthorized") })).toMatchObject({
      status: "unknown",
    });
  });
});
