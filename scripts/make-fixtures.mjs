// `node scripts/make-fixtures.mjs FOLDER` stores what a throw-away authority and its users keep, for later releases to
// open. Run it once for each release that changes a stored format. The root key and all access tokens are left out.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

const target = resolve(process.argv[2]);
if (existsSync(target)) throw new Error("Fixtures are never made again. Name a new folder.");
const [cli, example] = [resolve("dist/cli.js"), resolve("examples/hello-skill")];
const work = mkdtempSync(join(tmpdir(), "skillnotary-fixtures-"));
process.chdir(work);
const server = spawn(process.execPath, [cli, "serve", "--port", "0", "--name", "Throw-away test authority", "--json"]);

try {
  const { issuer } = JSON.parse((await once(server.stdout, "data"))[0]);
  const run = (person, line) => {
    const env = {
      ...process.env,
      SKILLNOTARY_URL: issuer,
      SKILLNOTARY_TOKEN: "",
      SKILLNOTARY_CONFIG_DIR: join(work, person),
    };
    const token = person === "consumer" ? [] : ["--token-file", `keys/${person}.token`];
    return JSON.parse(execFileSync(process.execPath, [cli, ...line.split(" "), ...token, "--json"], { env }));
  };
  const skill = (name) => {
    cpSync(example, `skills/${name}`, { recursive: true });
    appendFileSync(`skills/${name}/SKILL.md`, `\nThis copy is "${name}".\n`);
    return `skills/${name}`;
  };
  run("operator", "publisher add acme --token-out keys/acme.token");
  run("operator", "marketplace add store --token-out keys/store.token");
  run("acme", `sign ${skill("vetted")} --format both`);
  run("store", "vet skills/vetted --status approved --score 90");
  run("store", "countersign skills/vetted");
  run("acme", `sign ${skill("token")} --format spa`);
  run("acme", `revoke token ${run("acme", `sign ${skill("revoked-token")} --format spa`).jti}`);
  run("store", `vet ${skill("rejected")} --status rejected`);
  const { serial } = run("acme", `sign ${skill("revoked-certificate")} --key-type P-384`);
  run("acme", `revoke certificate ${serial} --compromised-at 2020-01-01T00:00:00Z`);
  run("consumer", `trust add ${issuer} --yes`);
  run("consumer", "verify skills/vetted --require-logged");
  execFileSync(process.execPath, [cli, "backup", "backup", "--no-keys"]);

  const kept = {
    "backup/data": "database",
    "keys/master.key": "throw-away-master.key",
    consumer: "trust-store",
    skills: "skills",
  };
  for (const [from, to] of Object.entries(kept)) cpSync(from, join(target, to), { recursive: true });
  writeFileSync(join(target, "made.json"), `${JSON.stringify({ issuer, at: new Date() })}\n`);
  writeFileSync(
    join(target, "README.md"),
    "Made by a throw-away authority with `scripts/make-fixtures.mjs`. Its master key is public, so never trust or serve\nit. Every later release must open these files: do not edit them.\n",
  );
} finally {
  server.kill();
  await once(server, "exit");
  rmSync(work, { recursive: true });
}
