import { parseCertificate } from "../src/pki/certificate.js";
import { createCrl } from "../src/pki/crl.js";
import { issueCertificate, randomSerial } from "../src/pki/issue.js";
import { generateKey, importSigner } from "../src/pki/keys.js";
import { validateCertificatePath } from "../src/verify/path/validate.js";
import { median, milliseconds, row, whole } from "./tools.mjs";

const now = Math.floor(Date.now() / 1000) * 1000;
const distributionPoint = "https://notary.example/v1/crl/0.crl";

async function holder(profile, issuer) {
  const { pkcs8, spki } = await generateKey("P-256");
  const signer = await importSigner(pkcs8, spki);
  const order = {
    profile,
    serial: randomSerial(),
    subject: { commonName: profile },
    spki,
    notBefore: now,
    notAfter: now + 1e9,
  };
  const der = await issueCertificate({ ...order, issuer: issuer ?? { signer }, crlUrl: issuer && distributionPoint });
  return { signer, certificate: parseCertificate(der) };
}

/** Each round has a new CRL, so nothing of the last one's parsing or signature check can be reused. */
export async function crl() {
  const issuer = await holder("root");
  const { certificate } = await holder("publisher", issuer);
  const [written, checked] = [[], []];
  for (let number = 1; number <= 9; number++) {
    const entries = Array.from({ length: 20_000 }, (_, index) => {
      const at = now - index * 61_000;
      return { serial: randomSerial(), revokedAt: at, invalidityDate: at, reason: "keyCompromise" };
    });
    const crls = [];
    const order = { issuer, number, thisUpdate: now, nextUpdate: now + 1e9, distributionPoint, entries };
    written.push(await milliseconds(async () => crls.push(await createCrl(order))));
    const path = {
      certificate: certificate.der,
      intermediates: [],
      roots: [issuer.certificate.der],
      crls,
      at: new Date(),
    };
    checked.push(await milliseconds(() => validateCertificatePath(path)));
  }
  const measured = (times) => `${whole(median(times))} ms; the first time ${whole(times[0])} ms`;
  row("a CRL of 20,000 entries, written", measured(written), median(written), 200, 50, "ms");
  row("the same, read and checked", measured(checked), median(checked), 500, 50, "ms");
}
