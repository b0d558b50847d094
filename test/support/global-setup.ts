import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export default function setup() {
  // No test uses TLS, and Node would read the whole bundle at each of the many starts of the command.
  delete process.env.NODE_EXTRA_CA_CERTS;
  execFileSync(process.execPath, [join(import.meta.dirname, "../../scripts/build.mjs"), "--no-types"], {
    stdio: "inherit",
  });
  const folder = mkdtempSync(join(tmpdir(), "skillnotary-test-"));
  process.env.TEST_SCRATCH = folder;
  return () => rmSync(folder, { recursive: true, force: true });
}
