import { describe, expect, test } from "vitest";
import { DAY } from "../../src/base/values.js";
import { validateCertificatePath } from "../../src/verify/path/validate.js";
import { missing } from "../support/needs.js";
import { hierarchy, holder, NOW, newKey } from "./authority.js";
import { CA, chain, issue, keyPem, opensslSays, pemOf } from "./openssl-ca.js";
import { codeOf, outcome } from "./outcome.js";

const derOf = ({ certificate }) => certificate.der;

/** `made` runs from the root to the certificate. */
const validate = (made, change = {}) =>
  validateCertificatePath({
    certificate: derOf(made.at(-1)),
    intermediates: made.slice(1, -1).map(derOf),
    roots: [derOf(made[0])],
    at: Date.now(),
    ...change,
  });

async function opensslAccepts(made) {
  const files = { root: pemOf(made[0]), bag: pemOf(...made.slice(1)), leaf: pemOf(made.at(-1)) };
  return (await opensslSays("verify -policy 2.5.29.32.0 -CAfile root -untrusted bag leaf", files)).code === 0;
}

const permit = (name) => `nameConstraints=critical,permitted;${name}`;
const exclude = (name) => `nameConstraints=critical,excluded;${name}`;
const san = (name) => `subjectAltName=${name}`;
const ACME = "dirName:acme\n[acme]\nO=Acme";
const policies = (...oids) => `certificatePolicies=${oids.join(",")}`;
const [P1, P2, P3, ANY] = ["1.2.3.1", "1.2.3.2", "1.2.3.3", "2.5.29.32.0"];
const require = (skip, more = "") => `policyConstraints=requireExplicitPolicy:${skip}${more}`;
const STRICT = `${require(0)}\n${policies(P1)}`;
const MAP = `policyMappings=${P1}:${P2}`;

describe.skipIf(missing("openssl"))("paths made by OpenSSL", () => {
  test.concurrent.each([
    ["a host under a permitted domain", "ok", [permit("DNS:a.example"), san("DNS:x.A.example")]],
    ["a host that only ends like a permitted one", "untrusted", [permit("DNS:a.example"), san("DNS:xa.example")]],
    ["one bad host beside a good one", "untrusted", [permit("DNS:a.example"), san("DNS:a.example,DNS:b.example")]],
    ["a host outside an excluded domain", "ok", [exclude("DNS:a.example"), san("DNS:b.example")]],
    ["a name of a kind that is not constrained", "ok", [permit("DNS:a.example"), san("email:x@b.example")]],
    ["a mailbox under a permitted domain", "ok", [permit("email:.a.example"), san("email:x@m.a.example")]],
    [
      "a mailbox at the domain where hosts under it are permitted",
      "untrusted",
      [permit("email:.a.example"), san("email:x@a.example")],
    ],
    ["a mailbox under the one permitted host", "untrusted", [permit("email:a.example"), san("email:x@m.a.example")]],
    ["another mailbox than the permitted one", "untrusted", [permit("email:x@a.example"), san("email:y@a.example")]],
    [
      "an excluded mailbox in the subject",
      "untrusted",
      [exclude("email:a.example"), ["/CN=x/emailAddress=x@a.example", ""]],
    ],
    ["a URI under a permitted domain", "ok", [permit("URI:.a.example"), san("URI:https://x.a.example:8443/p")]],
    ["a URI under an excluded host", "ok", [exclude("URI:a.example"), san("URI:https://x.a.example/")]],
    ["a URI with no host", "untrusted", [exclude("URI:a.example"), san("URI:urn:a")]],
    ["an address in a permitted range", "ok", [permit("IP:192.0.2.0/255.255.255.0"), san("IP:192.0.2.7")]],
    ["an address outside it", "untrusted", [permit("IP:192.0.2.0/255.255.255.0"), san("IP:198.51.100.7")]],
    ["an IPv6 address where IPv4 is permitted", "untrusted", [permit("IP:0.0.0.0/0.0.0.0"), san("IP:2001:db8::1")]],
    ["a subject under a permitted name, in another case", "ok", [permit(ACME), ["/O=ACME/CN=x", ""]]],
    ["a subject that only starts like it", "untrusted", [permit(ACME), ["/O=Acme2/CN=x", ""]]],
    ["a CA outside the permitted name", "untrusted", [permit(ACME), "", ["/O=Acme/CN=x", ""]]],
    ["a self-issued CA outside it", "ok", [permit(ACME), ["Level 1", ""], ["/O=Acme/CN=x", ""]]],
    ["a self-issued leaf outside it", "untrusted", [permit(ACME), ["Level 1", ""]]],
    [
      "a CA that tries to widen its constraints",
      "untrusted",
      [permit("DNS:a.example"), permit("DNS:example"), san("DNS:b.example")],
    ],
    ["a constraint on a kind of name that is not implemented", "unsupported", [permit("RID:1.2.3"), san("RID:1.2.3")]],
    ["a required policy that is there", "ok", [STRICT, policies(P2, P1)]],
    ["a required policy that is not", "untrusted", [STRICT, policies(P2)]],
    ["anyPolicy for a required policy", "ok", [STRICT, policies(ANY)]],
    ["anyPolicy once it is inhibited", "untrusted", [`${STRICT}\ninhibitAnyPolicy=0`, policies(ANY)]],
    [
      "anyPolicy in a self-issued CA once it is inhibited",
      "ok",
      [`${STRICT}\ninhibitAnyPolicy=0`, ["Level 1", policies(ANY)], policies(P1)],
    ],
    ["a policy required only further down", "ok", [require(3), "", ""]],
    ["a policy required of the leaf", "untrusted", [require(2), "", ""]],
    ["a self-issued CA before a policy is required", "ok", [require(2), ["Level 1", ""], ""]],
    ["a mapped policy", "ok", [`${STRICT}\n${MAP}`, policies(P2)]],
    ["the policy that was mapped away", "untrusted", [`${STRICT}\n${MAP}`, policies(P1)]],
    ["a policy mapped twice", "ok", [`${STRICT}\n${MAP}`, `${policies(P2)}\npolicyMappings=${P2}:${P3}`, policies(P3)]],
    ["a mapping to anyPolicy", "untrusted", [`${policies(P1)}\npolicyMappings=${P1}:${ANY}`, policies(P1)]],
    [
      "a mapping once it is inhibited",
      "untrusted",
      [`${require(0, ",inhibitPolicyMapping:0")}\n${policies(P1)}`, `${policies(P1)}\n${MAP}`, policies(P1, P2)],
    ],
    [
      "a mapping just before it is inhibited",
      "ok",
      [`${require(0, ",inhibitPolicyMapping:1")}\n${policies(P1)}`, `${policies(P1)}\n${MAP}`, policies(P2)],
    ],
    ["an unknown critical extension in a leaf", "unsupported", ["", "1.2.3.4=critical,ASN1:NULL"]],
    ["an unknown critical extension in a CA", "unsupported", ["1.2.3.4=critical,ASN1:NULL", ""]],
  ])("%s is %s, and OpenSSL agrees", async (_, code, items) => {
    const made = await chain("", ...items);
    expect(await codeOf(validate(made))).toBe(code);
    expect(await opensslAccepts(made)).toBe(code === "ok");
  });

  test.concurrent.each([
    ["a wildcard that covers an excluded host", ["", exclude("DNS:bad.a.example"), san("DNS:*.a.example")]],
    ["an excluded host with a final dot", ["", exclude("DNS:a.example"), san("DNS:a.example.")]],
    ["an excluded host after a user name", ["", exclude("URI:a.example"), san("URI:https://b.example@a.example/")]],
    ["an excluded host in percent escapes", ["", exclude("URI:a.example"), san("URI:https://%61.example/")]],
    ["a name that the root itself excludes", [exclude("DNS:a.example"), san("DNS:a.example")]],
    ["no policy where the root itself requires one", [require(0), ""]],
  ])("%s is refused", async (_, items) => {
    expect(await codeOf(validate(await chain(...items)))).toBe("untrusted");
  });

  const SIGNS = "extendedKeyUsage=codeSigning";
  test.concurrent.each([
    ["named by the leaf and by its CA", "ok", [SIGNS, SIGNS]],
    ["under a CA for any purpose", "ok", ["extendedKeyUsage=anyExtendedKeyUsage", SIGNS]],
    ["not named by the leaf", "untrusted", ["", ""]],
    ["named only as any purpose", "untrusted", ["", "extendedKeyUsage=anyExtendedKeyUsage"]],
    ["under a CA for servers only", "untrusted", ["extendedKeyUsage=serverAuth", SIGNS]],
    ["with a key that may not sign", "untrusted", ["", `${SIGNS}\nkeyUsage=keyAgreement`]],
  ])("code signing %s is %s", async (_, code, items) => {
    expect(await codeOf(validate(await chain("", ...items), { purpose: "codeSigning" }))).toBe(code);
  });

  const rsa = keyPem("rsa", { modulusLength: 2048 });
  test.concurrent.each([
    ["P-384", keyPem("ec", { namedCurve: "P-384" }), "-sha384", "ok", ""],
    ["P-521", keyPem("ec", { namedCurve: "P-521" }), "-sha512", "ok", ""],
    ["Ed25519", keyPem("ed25519", {}), "", "ok", ""],
    ["RSA", rsa, "-sha512", "ok", ""],
    ["RSA with PSS", rsa, "-sigopt rsa_padding_mode:pss", "ok", ""],
    ["a key bound to PSS", keyPem("rsa-pss", { modulusLength: 2048, hashAlgorithm: "sha256" }), "", "ok", ""],
    ["SHA-1", rsa, "-sha1", "unsupported", "SHA-1"],
    ["MD5", rsa, "-md5", "unsupported", "MD5"],
    ["a short RSA key", keyPem("rsa", { modulusLength: 1024 }), "", "unsupported", "1024 bits"],
    ["DSA", keyPem("dsa", { modulusLength: 1024 }), "", "unsupported", "DSA"],
    ["Ed448", keyPem("ed448", {}), "", "unsupported", "Ed448"],
    ["secp256k1", keyPem("ec", { namedCurve: "secp256k1" }), "", "unsupported", "secp256k1"],
  ])("a signature by %s holds or is refused by name", async (_, key, flags, code, words) => {
    const root = await issue("Root", undefined, CA, { key });
    const leaf = await issue("Leaf", root, "", { flags });
    expect(await outcome(validate([root, leaf]))).toEqual({ code, message: expect.stringContaining(words) });
    if (code !== "ok") return;
    const certificate = Buffer.from(leaf.der);
    certificate[certificate.indexOf("Leaf")] ^= 1;
    expect(await codeOf(validate([root, leaf], { certificate }))).toBe("bad_signature");
  });

  test("a leaf cannot act as a CA, and neither can a version 1 certificate unless it is the root", async () => {
    const root = await issue("Root");
    expect(root.certificate.version).toBe(1);
    for (const extensions of ["", "basicConstraints=CA:FALSE"]) {
      const middle = await issue("Middle", root, extensions);
      expect(await codeOf(validate([root, middle]))).toBe("ok");
      expect((await outcome(validate([root, middle, await issue("Leaf", middle)]))).message).toContain("is not a CA");
    }
  });
});

describe("the search for a path", async () => {
  const { root, ca, publisher } = await hierarchy();
  const made = [root, ca, publisher];

  test("the first and the last second of a certificate count, however the time is given", async () => {
    const { notBefore, notAfter } = publisher.certificate;
    for (const form of [Number, (time) => new Date(time), (time) => new Date(time).toISOString()]) {
      const times = [notBefore - 1, notBefore, notAfter + 999, notAfter + 1000];
      const codes = await Promise.all(times.map((time) => codeOf(validate(made, { at: form(time) }))));
      expect(codes).toEqual(["expired", "ok", "ok", "expired"]);
    }
  });

  test("a root in the bag is not trusted, even with the name of one that is", async () => {
    const other = await hierarchy();
    const intermediates = [other.root, other.ca, ca].map(derOf);
    expect(await codeOf(validate([root, other.publisher], { intermediates }))).toBe("untrusted");
    expect(await codeOf(validate([root, other.root]))).toBe("untrusted");
    expect(await codeOf(validate(made, { roots: [] }))).toBe("untrusted");
  });

  test("an expired and a foreign certificate for the CA's key do not hide the good one", async () => {
    const lapsed = await holder("issuing", root, { key: ca, notAfter: NOW - DAY });
    const foreign = await holder("issuing", await holder("root"), { key: ca });
    const { path } = await validate([root, lapsed, foreign, ca, publisher]);
    expect(path).toEqual([publisher, ca, root].map(derOf));
    expect(await codeOf(validate([root, foreign, lapsed, publisher]))).toBe("expired");
  });

  test("an intermediate can be pinned as the root", async () => {
    expect((await validate([ca, publisher])).path).toHaveLength(2);
  });

  test("ten CAs that all certify one another end the search at its limit", async () => {
    const cas = await Promise.all(
      Array.from({ length: 10 }, async () => holder("root", undefined, { key: await newKey() })),
    );
    const mesh = await Promise.all(cas.flatMap((issuer) => cas.map((key) => holder("root", issuer, { key }))));
    const result = await outcome(validate([root, ...mesh, await holder("publisher", cas[0])]));
    expect(result).toEqual({ code: "untrusted", message: expect.stringContaining("limit of 256 steps") });
  });

  test("a chain of 12 holds, and one of 13 is refused by its limit", async () => {
    const long = [root];
    while (long.length < 13)
      long.push(await holder("root", long.at(-1), { subject: { commonName: `${long.length}` } }));
    expect(await codeOf(validate(long.slice(0, 12)))).toBe("ok");
    expect((await outcome(validate(long))).message).toContain("limit of 12");
  });

  test.each([
    [{ certificate: "-----BEGIN CERTIFICATE-----" }, "malformed"],
    [{ roots: undefined }, "malformed"],
    [{ roots: derOf(root) }, "malformed"],
    [{ intermediates: [new Uint8Array(3)] }, "malformed"],
    [{ intermediates: [new Uint8Array(3), derOf(ca)] }, "ok"],
    [{ crls: [new Uint8Array(3)] }, "malformed"],
    [{ crls: [] }, "revocation_unknown"],
    [{ crls: false }, "malformed"],
    [{ crls: null }, "ok"],
    [{ at: undefined }, "invalid_time"],
    [{ at: 1n }, "invalid_time"],
    [{ at: new Date(Number.NaN) }, "invalid_time"],
    [{ at: "2026-01-01 10:00" }, "invalid_time"],
    [{ purpose: "serverAuth" }, "unsupported"],
  ])("odd argument %# gives its code", async (change, code) => {
    expect(await codeOf(validate(made, change))).toBe(code);
  });
});
