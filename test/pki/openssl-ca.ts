import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { DAY } from "../../src/base/values.js";
import { parseCertificate } from "../../src/pki/certificate.js";
import { toPem } from "../../src/pki/pem.js";
import { must, run, scratch } from "../support/programs.js";

export const CA = "basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign";

/** OpenSSL tells two CAs of one name apart by key identifier alone. */
const LEAF = "authorityKeyIdentifier=keyid";

let nextSerial = 0x1000;

export const pemOf = (...holders) => holders.map(({ der }) => toPem("CERTIFICATE", der)).join("");

export function keyPem(type = "ec", options: object = { namedCurve: "P-256" }) {
  return generateKeyPairSync(type as "ec", options as never).privateKey.export({ type: "pkcs8", format: "pem" });
}

/** Runs openssl beside `files`, and gives the file `out` that it wrote. */
export async function openssl(command, files = {}, ...more) {
  const cwd = scratch(files);
  await must("openssl", [...command.trim().split(/\s+/), ...more], { cwd });
  return readFileSync(`${cwd}/out`);
}

/** Runs openssl beside `files`, and gives its exit code with all that it printed. */
export async function opensslSays(command, files = {}) {
  const { code, stdout, stderr } = await run("openssl", command.trim().split(/\s+/), { cwd: scratch(files) });
  return { code, text: stdout + stderr };
}

/** A certificate made by OpenSSL, self-signed where there is no issuer. `extensions` is in its configuration syntax. */
export async function issue(
  subject,
  issuer = undefined,
  extensions = "",
  { key = keyPem(), flags = "", days = 30 } = {},
) {
  const config = `[req]\ndistinguished_name=dn\nx509_extensions=ext\n[dn]\n[ext]\n${extensions}\n`;
  const files = { key, config, ...(issuer && { ca: pemOf(issuer), cakey: issuer.key }) };
  const command = `req -x509 -new -key key -config config -days ${days} -set_serial ${nextSerial++} -outform DER -out out`;
  const name = subject.startsWith("/") ? subject : `/CN=${subject}`;
  const der = await openssl(`${command} ${issuer ? "-CA ca -CAkey cakey" : ""} ${flags}`, files, "-subj", name);
  return { der, key, certificate: parseCertificate(der) };
}

/** A root, then each certificate issued by the one before. An item is its extensions, or `[subject, extensions]`. */
export async function chain(...items) {
  const made = [];
  for (const [index, item] of items.entries()) {
    const [subject, extensions] = Array.isArray(item) ? item : [`Level ${index}`, item];
    made.push(await issue(subject, made.at(-1), `${index < items.length - 1 ? CA : LEAF}\n${extensions}`));
  }
  return made;
}

export const stamped = (time) => new Date(time).toISOString().replace(/[-:T]|\.\d+/g, "");

/** OpenSSL's database. An entry is `[holder, reason]`, and one with no reason is not revoked. */
export function indexOf(entries, revokedAt = Date.now() - DAY) {
  return entries
    .map(([{ certificate }, reason]) => {
      const state = reason ? ["R", `${stamped(revokedAt).slice(2)},${reason}`] : ["V", ""];
      const serial = certificate.serial.toUpperCase();
      return `${[state[0], "491231000000Z", state[1], serial, "unknown", `/CN=${serial}`].join("\t")}\n`;
    })
    .join("");
}

/** A DER CRL made by `openssl ca`. `from` and `until` are in days from now. */
export async function crl(
  signer,
  entries = [],
  { extensions = "", number = 1, from = -1, until = 7, revokedAt = undefined } = {},
) {
  const config = `[ca]\ndefault_ca=it\n[it]\ndatabase=index\ncrlnumber=number\ndefault_md=sha256\ncrl_extensions=ext\n[ext]\nauthorityKeyIdentifier=keyid\n${extensions}\n`;
  const files = {
    config,
    cert: pemOf(signer),
    key: signer.key,
    index: indexOf(entries, revokedAt),
    number: `0${number}\n`,
  };
  const [last, next] = [from, until].map((days) => stamped(Date.now() + days * DAY));
  const command = `ca -gencrl -config config -cert cert -keyfile key -crl_lastupdate ${last} -crl_nextupdate ${next} -out out`;
  return Buffer.from((await openssl(command, files)).toString().replace(/-----.*-----/g, ""), "base64");
}
