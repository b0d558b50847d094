import { toPem } from "../../src/pki/pem.js";
import { must, run, scratch } from "./programs.js";

/** Runs `openssl` in a new folder that holds `files`. The command line is split at spaces. */
export async function openssl(line, files = {}) {
  const cwd = scratch(files);
  const result = await run("openssl", line.split(" "), { cwd });
  return { ...result, cwd, said: result.stdout + result.stderr };
}

export const opensslIn = (cwd, line) => must("openssl", line.split(" "), { cwd });

/** The authority's root, and all its CRLs as they are now, in PEM. */
export async function trustFiles(notary) {
  const crls = await Promise.all((await notary.discovery()).crls.map((url) => notary.get(url)));
  return {
    "root.pem": (await notary.get("/v1/ca/root.pem")).text,
    "crls.pem": crls.map(({ bytes }) => toPem("X509 CRL", bytes)).join(""),
  };
}

/** What OpenSSL says of a certificate from `notary.certify`, with every check on. */
export async function opensslVerdict(notary, { pem, chain }) {
  const at = Math.ceil(notary.now() / 1000);
  const { said } = await openssl(
    `verify -x509_strict -crl_check_all -attime ${at} -CAfile root.pem -untrusted chain.pem -CRLfile crls.pem leaf.pem`,
    { ...(await trustFiles(notary)), "leaf.pem": pem, "chain.pem": chain.join("") },
  );
  return said;
}
