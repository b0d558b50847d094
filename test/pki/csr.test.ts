import { createPrivateKey, createPublicKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { checkCsr, createCsr } from "../../src/pki/csr.js";
import { bitString, explicit, integer, sequence } from "../../src/pki/der.js";
import { oidOf } from "../../src/pki/oids.js";
import { toPem } from "../../src/pki/pem.js";
import { missing } from "../support/needs.js";
import { must, scratch } from "../support/programs.js";
import { holder, newKey, pem } from "./authority.js";
import { keyPem, openssl, opensslSays } from "./openssl-ca.js";
import { codeOf, outcome } from "./outcome.js";

const rsa = keyPem("rsa", { modulusLength: 2048 });
const utf16 = (text) => Buffer.from(text, "utf16le");
const bodyOf = (text) => text.replace(/-----.*-----/g, "").trim();

const SAVED = {
  "as written": (text) => text,
  "with NEW in its label": (text) => text.replace(/(BEGIN|END) CERT/g, "$1 NEW CERT"),
  "with text around it": (text) => `Certificate Request:\n  Subject: CN = x\n\n${text}\nRegards\n\n\n`,
  "with Latin-1 text above it": (text) => Buffer.from(`Müller\n${text}`, "latin1"),
  "with CRLF": (text) => text.replace(/\r?\n/g, "\r\n"),
  "with a BOM": (text) => Buffer.from(`\uFEFF${text}`),
  "indented, with no last line end": (text) => text.trim().replace(/^/gm, "    "),
  "on one line": (text) => text.replace(/\r?\n/g, " "),
  "as UTF-16LE": (text) => utf16(`\uFEFF${text}`),
  "as UTF-16BE": (text) => utf16(`\uFEFF${text}`).swap16(),
  "as UTF-16 with no mark": utf16,
  "as bare base64": bodyOf,
  "as bare base64 in UTF-16": (text) => utf16(`\uFEFF${bodyOf(text)}\r\n`),
  "as bare base64 with a BOM": (text) => `\uFEFF${bodyOf(text)}`,
  "as DER": (text) => Buffer.from(bodyOf(text), "base64"),
};

async function expectEveryVariant(text, keyType, spki) {
  for (const [name, save] of Object.entries(SAVED)) {
    for (const input of [save(text), Buffer.from(save(text))]) {
      expect(await checkCsr(input), name).toEqual({ keyType, spki: new Uint8Array(spki) });
    }
  }
}

describe.skipIf(missing("openssl"))("requests made by OpenSSL", () => {
  const requestFor = async (key, flags = "") =>
    (await openssl(`req -new -key key -subj /CN=x -out out ${flags}`, { key })).toString();

  test.each([
    ["P-256", keyPem(), "-addext basicConstraints=CA:TRUE"],
    ["P-384", keyPem("ec", { namedCurve: "P-384" }), "-sha384"],
    ["Ed25519", keyPem("ed25519", {}), ""],
    ["RSA", rsa, "-newhdr"],
    ["RSA", rsa, "-sha512 -sigopt rsa_padding_mode:pss"],
  ])("a %s request gives its key however it was saved (%#)", async (type, key, flags) => {
    await expectEveryVariant(
      await requestFor(key, flags),
      type,
      createPublicKey(key).export({ type: "spki", format: "der" }),
    );
  });

  test("the output of -text is accepted whole", async () => {
    expect((await checkCsr(await requestFor(keyPem(), "-text -pubkey"))).keyType).toBe("P-256");
  });

  test.each([
    ["1024 bits", "weak_key", keyPem("rsa", { modulusLength: 1024 }), ""],
    ["exponent", "weak_key", keyPem("rsa", { modulusLength: 2048, publicExponent: 3 }), ""],
    ["P-224", "weak_key", keyPem("ec", { namedCurve: "P-224" }), ""],
    ["P-521", "weak_key", keyPem("ec", { namedCurve: "P-521" }), ""],
    ["secp256k1", "weak_key", keyPem("ec", { namedCurve: "secp256k1" }), ""],
    ["explicit curve", "weak_key", keyPem("ec", { namedCurve: "P-256", paramEncoding: "explicit" }), ""],
    ["Ed448", "weak_key", keyPem("ed448", {}), ""],
    ["DSA", "weak_key", keyPem("dsa", { modulusLength: 1024 }), ""],
    ["SHA-1", "invalid_csr", rsa, "-sha1"],
  ])("%s is refused by name as %s", async (words, code, key, flags) => {
    expect(await outcome(checkCsr(await requestFor(key, flags)))).toEqual({
      code,
      message: expect.stringContaining(words),
    });
  });

  test.each(["P-256", "P-384", "Ed25519", "RSA"])("OpenSSL accepts our own %s request", async (type) => {
    const csr = await createCsr((await newKey(type)).signer, { commonName: "a+b=c" });
    expect((await opensslSays("req -verify -noout -inform DER -in csr", { csr })).text).toContain("verify OK");
  });
});

test.skipIf(missing("keytool")).concurrent.each([
  ["P-256", "-keyalg EC -groupname secp256r1"],
  ["P-384", "-keyalg EC -groupname secp384r1"],
  ["Ed25519", "-keyalg Ed25519"],
  ["RSA", "-keyalg RSA -keysize 2048"],
])("keytool's %s request gives its key however it was saved", async (type, flags) => {
  const cwd = scratch();
  const keytool = (command) =>
    must(
      "keytool",
      `-J-XX:TieredStopAtLevel=1 ${command} -keystore store -storetype JKS -storepass secret -keypass secret`.split(
        " ",
      ),
      { cwd },
    );
  await keytool(`-genkeypair -dname CN=x ${flags}`);
  await keytool("-certreq -file csr");
  const text = readFileSync(`${cwd}/csr`, "utf8");
  const { spki } = await checkCsr(text);
  expect(readFileSync(`${cwd}/store`).includes(Buffer.from(spki))).toBe(true);
  await expectEveryVariant(text, type, spki);
});

describe("what is not a request", async () => {
  const { signer } = await newKey();
  const csr = await createCsr(signer, { commonName: "someone" });
  const text = toPem("CERTIFICATE REQUEST", csr);

  test("a private key is refused as such in every form, and never echoed", async () => {
    const [ec, rsaKey] = [createPrivateKey(keyPem()), createPrivateKey(rsa)];
    const encrypted = { cipher: "aes-256-cbc", passphrase: "secret" };
    const forms = [
      [ec, "pkcs8"],
      [ec, "sec1"],
      [rsaKey, "pkcs1"],
      [ec, "pkcs8", encrypted],
    ] as const;
    for (const [key, type, more] of forms) {
      const saved = key.export({ type, format: "pem", ...more }).toString();
      for (const input of [...Object.values(SAVED).map((save) => save(saved)), saved + text]) {
        const { code, message } = await outcome(checkCsr(input));
        expect(code).toBe("private_key_sent");
        expect(message).not.toMatch(/[A-Za-z0-9+/]{20}/);
      }
    }
    expect(await codeOf(checkCsr(JSON.stringify(ec.export({ format: "jwk" }))))).toBe("private_key_sent");
  });

  test.each([
    [
      "an edited request",
      Buffer.from(Buffer.from(csr).toString("latin1").replace("someone", "another"), "latin1"),
      "not signed by its own key",
    ],
    ["two requests", text + text, "Keep exactly one"],
    ["half a request", text.slice(0, 150), "cut short"],
    ["nothing", "", "neither DER nor PEM"],
    ["too much", text + " ".repeat(16 * 1024), "limit of 16 KiB"],
    ["UTF-32", Buffer.from([0xff, 0xfe, 0, 0, 45, 0, 0, 0]), "UTF-32"],
  ])("%s is refused with its cause", async (_, input, words) => {
    expect(await outcome(checkCsr(input))).toEqual({ code: "invalid_csr", message: expect.stringContaining(words) });
  });

  test("a certificate is not a request", async () => {
    const root = await holder("root");
    expect((await outcome(checkCsr(root.certificate.der))).message).toContain("it is a certificate");
    expect(await codeOf(checkCsr(pem(root)))).toBe("invalid_csr");
  });

  test("an Ed25519 key under which any signature holds is refused", async () => {
    const [algorithm, identity] = [sequence(oidOf("ed25519")), Buffer.from("01".padEnd(64, "0"), "hex")];
    const body = sequence(integer(0), sequence(), sequence(algorithm, bitString(identity)), explicit(0));
    const forged = sequence(body, algorithm, bitString(Buffer.concat([identity, Buffer.alloc(32)])));
    expect(await codeOf(checkCsr(forged))).toBe("weak_key");
  });
});
