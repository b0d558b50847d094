// Takes one skill folder through intake, a scan of the files not seen before, a verdict and a countersignature.
// Usage: node intake.mjs SKILL_FOLDER SCANNER_VERSION SCANNER_COMMAND [ARGUMENT...]
import { execFileSync } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { countersignSkill, openSkill, readSkill, SkillnotaryClient, writeSkillFiles } from "skillnotary/client";

const [folder, version, command, ...args] = process.argv.slice(2);
if (!command) throw new Error("Usage: node intake.mjs SKILL_FOLDER SCANNER_VERSION SCANNER_COMMAND [ARGUMENT...]");
const client = new SkillnotaryClient({ url: process.env.SKILLNOTARY_URL, token: process.env.SKILLNOTARY_TOKEN });
const { registry } = client;
const analyser = { analyser: "example-scanner", analyser_version: version };

const skill = await readSkill(await openSkill(folder));
const { skill_id, files } = await registry.intake(skill, analyser);

// The scanner reads one file on standard input and prints {"score": 0 to 100, "finding": text or null}.
// It is not told the file's name, because its result is cached by content alone.
function scan({ path, sha256 }) {
  const input = readFileSync(join(folder, skill.wrapper ?? "", path));
  if (createHash("sha256").update(input).digest("hex") !== sha256) throw new Error(`${path} changed after intake.`);
  const result = JSON.parse(execFileSync(command, args, { input, timeout: 60_000 }));
  if (!Number.isFinite(result.score)) throw new Error(`The scanner gave no score for ${path}.`);
  return { sha256, result };
}

const unseen = [...new Map(files.needed.map((file) => [file.sha256, file])).values()];
const fresh = unseen.map(scan);
await registry.storeAnalyses(analyser, fresh);
const cached = await registry.analyses(
  analyser,
  files.cached.map((file) => file.sha256),
);

const results = [...fresh, ...cached].map(({ result }) => result);
if (files.flagged.length > 0) results.push({ score: 0, finding: "Holds a flagged file" });
const { score, finding } = results.reduce((worst, result) => (result.score < worst.score ? result : worst));
const status = score >= 80 ? "approved" : score >= 50 ? "warn" : "quarantined";
const record = await registry.vet({ skill_id, status, score, scan_id: randomUUID(), reason: finding });

// What stands may differ from this scan: the skill can be on our allowlist, or blocked by another marketplace.
const { handle } = await client.me();
const ours = record.verdicts.find((verdict) => verdict.marketplace === handle);
const countersigned = ours.status === "approved" && !record.blocked;
if (countersigned) {
  const { name, file } = await countersignSkill(skill, client);
  if (name) await writeSkillFiles(folder, { write: new Map([[name, file]]) });
}
const scanned = unseen.map((file) => file.path);
console.log(JSON.stringify({ skill_id, status: ours.status, score, scanned, countersigned }));
