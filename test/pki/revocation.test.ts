import { describe, expect, test } from "vitest";
import { DAY, HOUR, wholeSeconds } from "../../src/base/values.js";
import { createCrl, parseCrl } from "../../src/pki/crl.js";
import { createOcspRequest } from "../../src/pki/ocsp-client.js";
import { crlStatus } from "../../src/verify/path/crl-status.js";
import { ocspStatus } from "../../src/verify/path/ocsp-status.js";
import { validateCertificatePath } from "../../src/verify/path/validate.js";
import { missing } from "../support/needs.js";
import { hierarchy, ISSUER_URL, NOW } from "./authority.js";
import { CA, chain, crl, indexOf, issue, openssl, pemOf, stamped } from "./openssl-ca.js";
import { codeOf } from "./outcome.js";

const noOpenssl = missing("openssl");
const pathOf = (...holders) => holders.map(({ certificate }) => certificate);
const POINT = "URI:https://ca.example/1.crl";
const [root, ca, leaf] = noOpenssl ? [] : await chain("", "", `crlDistributionPoints=${POINT}`);

describe.skipIf(noOpenssl)("CRLs made by OpenSSL", () => {
  const validate = async (crls, { certificate = leaf, bag = [], rootCrl = undefined } = {}) =>
    codeOf(
      validateCertificatePath({
        certificate: certificate.der,
        intermediates: [...bag, ca].map(({ der }) => der),
        roots: [root.der],
        crls: await Promise.all([rootCrl ?? crl(root), ...crls]),
        at: Date.now(),
      }),
    );
  const scope = (lines) => ({ extensions: `issuingDistributionPoint=critical,@idp\n[idp]\n${lines}` });
  const delta = (base, number, more = {}) => ({
    extensions: `2.5.29.27=critical,ASN1:INTEGER:${base}`,
    number,
    ...more,
  });
  const listed = (reason, options = {}) => crl(ca, [[leaf, reason]], options);
  const plain = (options = {}) => crl(ca, [], options);
  const STALE = { from: -9, until: -2 };
  const SOME = "onlysomereasons=keyCompromise,CACompromise";
  const REST =
    "onlysomereasons=affiliationChanged,superseded,cessationOfOperation,certificateHold,privilegeWithdrawn,AACompromise";

  test.concurrent.each([
    ["a stale CRL", "revocation_unknown", () => [plain(STALE)]],
    ["a CRL from the future", "revocation_unknown", () => [plain({ from: 1 })]],
    ["a stale CRL beside a current one", "ok", () => [plain(STALE), plain()]],
    ["a listing on a stale CRL", "revoked", () => [listed("superseded", STALE)]],
    ["a listing that a later CRL drops", "revoked", () => [plain({ number: 2 }), listed("superseded", STALE)]],
    ["a hold", "revoked", () => [listed("certificateHold")]],
    ["a hold that a later CRL drops", "ok", () => [listed("certificateHold", STALE), plain({ number: 2 })]],
    ["a hold that an earlier CRL lacks", "revoked", () => [listed("certificateHold"), plain({ from: -3 })]],
    ["a hold that a delta removes", "ok", () => [listed("certificateHold"), listed("removeFromCRL", delta(1, 2))]],
    [
      "a hold that a stale delta removes",
      "revoked",
      () => [listed("certificateHold"), listed("removeFromCRL", delta(1, 2, STALE))],
    ],
    [
      "a hold that an older delta removes",
      "revoked",
      () => [listed("certificateHold", { number: 3 }), listed("removeFromCRL", delta(1, 2))],
    ],
    [
      "a compromise that a delta removes",
      "revoked",
      () => [listed("keyCompromise"), listed("removeFromCRL", delta(1, 2))],
    ],
    ["a listing on a delta alone", "revoked", () => [plain(), listed("keyCompromise", delta(1, 2))]],
    ["a delta over a stale CRL", "revocation_unknown", () => [plain(STALE), plain(delta(2, 3))]],
    ["the certificate's own partition", "ok", () => [plain(scope(`fullname=${POINT}`))]],
    ["another partition", "revocation_unknown", () => [plain(scope("fullname=URI:https://ca.example/2.crl"))]],
    ["a CRL for users only", "ok", () => [plain(scope("onlyuser=TRUE"))]],
    ["a CRL for CAs only", "revocation_unknown", () => [plain(scope("onlyCA=TRUE"))]],
    ["a CRL for attribute certificates", "revocation_unknown", () => [plain(scope("onlyAA=TRUE"))]],
    ["a CRL for some reasons", "revocation_unknown", () => [plain(scope(SOME))]],
    ["two CRLs that share the reasons", "ok", () => [plain(scope(SOME)), plain(scope(REST))]],
    ["an unknown critical extension", "unsupported", () => [plain({ extensions: "1.2.3=critical,ASN1:NULL" })]],
    [
      "a listing beside such an extension",
      "unsupported",
      () => [plain(), listed("superseded", { extensions: "1.2.3=critical,ASN1:NULL" })],
    ],
    ["the same serial on the root's CRL", "ok", () => [plain(), crl(root, [[leaf, "superseded"]])]],
  ])("%s gives %s", async (_, code, crls) => {
    expect(await validate(crls())).toBe(code);
  });

  test("a revoked CA revokes what it issued, whether or not its own CRL is there", async () => {
    const rootCrl = crl(root, [[ca, "CACompromise"]]);
    expect([await validate([plain()], { rootCrl }), await validate([], { rootCrl })]).toEqual(["revoked", "revoked"]);
  });

  test("a CRL in the CA's name by another key neither clears nor revokes", async () => {
    const forger = await issue("Level 1", undefined, CA);
    expect(await validate([crl(forger)], { bag: [forger] })).toBe("revocation_unknown");
    expect(await validate([plain(), crl(forger, [[leaf, "superseded"]])], { bag: [forger] })).toBe("ok");
  });

  test("a separate key signs CRLs only while its certificate says so and stands", async () => {
    const signer = await issue("Level 1", root, "keyUsage=cRLSign");
    const bag = [signer];
    expect(await validate([crl(signer)], { bag })).toBe("ok");
    expect(await validate([crl(signer, [[leaf, "superseded"]])], { bag })).toBe("revoked");
    expect(await validate([crl(signer)], { bag, rootCrl: crl(root, [[signer, "keyCompromise"]]) })).toBe(
      "revocation_unknown",
    );
    const unfit = await issue("Level 1", root, "basicConstraints=CA:FALSE");
    expect(await validate([crl(unfit)], { bag: [unfit] })).toBe("revocation_unknown");
  });

  test("a CA's self-issued CRL key cannot vouch for itself", async () => {
    const signer = await issue(
      "Level 1",
      ca,
      "keyUsage=cRLSign\ncrlDistributionPoints=URI:https://ca.example/keys.crl",
    );
    const keys = plain(scope("fullname=URI:https://ca.example/keys.crl"));
    expect(await validate([crl(signer), keys], { bag: [signer] })).toBe("ok");
    expect(await validate([crl(signer)], { bag: [signer] })).toBe("revocation_unknown");
  });

  test("another CA under the root cannot appoint a CRL signer in this one's name", async () => {
    const sibling = await issue("Sibling", root, CA);
    const signer = await issue("Level 1", sibling, "keyUsage=cRLSign");
    expect(await validate([crl(signer), crl(sibling)], { bag: [signer, sibling] })).toBe("revocation_unknown");
  });

  test("an indirect CRL counts where the certificate names its issuer, who may be covered by it too", async () => {
    const point = "crlDistributionPoints=point\n[point]\nCRLissuer=dirName:name\n[name]\nCN=Revoker";
    const signer = await issue("Revoker", ca, `keyUsage=cRLSign\n${point}`);
    const options = { certificate: await issue("Leaf", ca, point), bag: [signer] };
    const indirect = crl(signer, [], scope("indirectCRL=TRUE"));
    expect(await validate([indirect], options)).toBe("ok");
    expect(await validate([crl(signer)], options)).toBe("revocation_unknown");
    expect(await validate([indirect], { bag: [signer] })).toBe("revocation_unknown");
  });

  test("a compromise that is found later becomes the reason, and the cut-off stays", async () => {
    const cutOff = wholeSeconds(Date.now() - 20 * DAY);
    const crls = [await listed("superseded", { revokedAt: cutOff }), await listed("keyCompromise")].map(parseCrl);
    const status = await crlStatus({ path: pathOf(leaf, ca, root), crls, now: Date.now() });
    expect(status).toEqual({ status: "revoked", cutOff, reason: "keyCompromise" });
  });

  test("the cut-off is the earliest date on any CRL", async () => {
    const cutOff = wholeSeconds(Date.now() - 20 * DAY);
    const crls = [await listed("superseded"), await listed(`keyTime,${stamped(cutOff)}`, STALE)].map(parseCrl);
    const status = await crlStatus({ path: pathOf(leaf, ca, root), crls, now: Date.now() });
    expect(status).toEqual({ status: "revoked", cutOff, reason: "keyCompromise" });
  });
});

test("a CRL of 20,000 entries is read to its last one, for a certificate that has expired too", async () => {
  const { root, ca, publisher, attester } = await hierarchy();
  const entry = (serial) => ({
    serial,
    revokedAt: NOW - HOUR,
    reason: "keyCompromise" as const,
    invalidityDate: NOW - DAY,
  });
  const entries = Array.from({ length: 19_999 }, (_, i) => entry((0x800000 + i).toString(16)));
  entries.push(entry(publisher.certificate.serial));
  const now = NOW + 400 * DAY;
  const order = {
    issuer: ca,
    number: 1,
    thisUpdate: now,
    nextUpdate: now + DAY,
    distributionPoint: `${ISSUER_URL}/ca.crl`,
  };
  const crls = [parseCrl(await createCrl({ ...order, entries }))];
  const statusOf = (holder) => crlStatus({ path: pathOf(holder, ca, root), crls, now });
  expect(JSON.stringify(crls[0].entries) === JSON.stringify(entries)).toBe(true);
  expect(await statusOf(publisher)).toEqual({ status: "revoked", cutOff: NOW - DAY, reason: "keyCompromise" });
  expect(await statusOf(attester)).toEqual({ status: "good", thisUpdate: now });
});

describe.skipIf(noOpenssl)("OCSP responses made by OpenSSL", () => {
  const DELEGATE = "extendedKeyUsage=OCSPSigning";
  const CRL = "crlDistributionPoints=URI:http://ca.example/ca.crl";
  const OCSP = "authorityInfoAccess=OCSP;URI:http://ca.example/ocsp";
  const delegate =
    (...more) =>
    async () => ({ signer: await issue("Responder", ca, [DELEGATE, ...more].join("\n")) });

  async function ask({ signer = ca, entries = [[leaf]], flags = "-ndays 1", about = leaf, later = 0, ...query } = {}) {
    const { der, nonce } = await createOcspRequest(about.certificate, ca.certificate);
    const files = { request: der, ca: pemOf(ca), cert: pemOf(signer), key: signer.key, index: indexOf(entries) };
    const command = "ocsp -index index -CA ca -rsigner cert -rkey key -reqin request -respout out";
    const response = await openssl(`${command} ${flags}`, files);
    return ocspStatus({ path: pathOf(leaf, ca, root), response, nonce, now: Date.now() + later, ...query });
  }

  test.concurrent.each([
    ["the CA's own answer", /good/, async () => ({})],
    [
      "one that names it by key, with no certificate",
      /good/,
      async () => ({ flags: "-ndays 1 -resp_key_id -resp_no_certs" }),
    ],
    ["a delegate's", /good/, delegate()],
    ["that of a delegate that a CRL could revoke", /ocsp-nocheck/, delegate(CRL)],
    ["that of a delegate that another responder could revoke", /ocsp-nocheck/, delegate(OCSP)],
    ["that of a delegate that needs no check", /good/, delegate(CRL, OCSP, "noCheck=ignored")],
    ["one with no nextUpdate", /good/, async () => ({ flags: "" })],
    ["the same an hour later", /expired/, async () => ({ flags: "", later: HOUR })],
    ["a stale one", /expired/, async () => ({ later: 2 * DAY })],
    ["one from the future", /future/, async () => ({ later: -HOUR })],
    ["one for a serial never issued", /does not know/, async () => ({ entries: [] })],
    ["one about another certificate", /another certificate/, async () => ({ about: root, entries: [[root]] })],
    ["one with another nonce", /another request/, async () => ({ nonce: new Uint8Array(18) })],
    ["one with a damaged signature", /signed neither/, async () => ({ flags: "-ndays 1 -badsig" })],
    ["one by the certificate itself", /signed neither/, async () => ({ signer: leaf })],
    [
      "one by a delegate of the root",
      /signed neither/,
      async () => ({ signer: await issue("Responder", root, DELEGATE) }),
    ],
    [
      "one by an expired delegate",
      /signed neither/,
      async () => ({ signer: await issue("Responder", ca, DELEGATE, { days: 1 }), flags: "-ndays 9", later: 2 * DAY }),
    ],
    [
      "one by a delegate of a CA with the same name",
      /signed neither/,
      async () => ({ signer: await issue("Responder", await issue("Level 1", undefined, CA), DELEGATE) }),
    ],
    ["one signed over SHA-1", /SHA-1/, async () => ({ flags: "-ndays 1 -rmd sha1" })],
    ["a refusal", /tryLater/, async () => ({ response: Uint8Array.of(0x30, 3, 0x0a, 1, 3) })],
    ["a web page", /malformed/, async () => ({ response: Buffer.from("<html>") })],
  ])("%s gives %s", async (_, words, options) => {
    const found = await ask(await options());
    expect(found.status === "unknown" ? found.why : found.status).toMatch(words);
  });

  test("a revocation counts at any age, from its invalidity date", async () => {
    const cutOff = wholeSeconds(Date.now() - 20 * DAY);
    const found = await ask({ entries: [[leaf, `keyTime,${stamped(cutOff)}`]], later: 9 * DAY });
    expect(found).toEqual({ status: "revoked", cutOff, reason: "keyCompromise" });
  });
});
