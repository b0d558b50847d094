import { createHash } from "node:crypto";
import { packTar } from "modern-tar";
import { checkManifest } from "../../src/skill/manifest.js";
import { skillId } from "../../src/skill/skill-id.js";
import { unique } from "../support/api.js";

export const hash = (content) => createHash("sha256").update(content).digest("hex");
export const base64 = (bytes) => Buffer.from(bytes).toString("base64");

/** A skill from its files by path, with the body that submits it. */
export function skillOf(files) {
  const manifest = checkManifest({
    files: Object.entries(files).map(([path, content]) => ({ path, sha256: hash(content) })),
  });
  return { files, manifest, body: { manifest, skill_md: base64(files["SKILL.md"]) } };
}

/** A skill that no other test has. */
export function someSkill(more = {}, name = unique("skill")) {
  return skillOf({
    "SKILL.md": `---\nname: ${name}\ndescription: Does a thing.\n---\nDo it.\n`,
    "scripts/run.sh": `echo ${name}\n`,
    ...more,
  });
}

export const changed = (skill, more) => skillOf({ ...skill.files, ...more });

export const submit = (marketplace, skill, more = {}) =>
  marketplace.ok("POST", "/v1/intake", { ...skill.body, ...more });

export async function vet(marketplace, skill, status, more = {}) {
  const { skill_id } = await submit(marketplace, skill);
  return marketplace.ok("POST", "/v1/verdicts", { skill_id, status, ...more });
}

export const approved = async (marketplace, skill) => (await vet(marketplace, skill, "approved")).skill_id;

/** The body that records a publisher's signature on the skill. */
export async function signed(notary, publisher, { manifest }, more = {}) {
  const signature = await notary.signature(await notary.certify(publisher), await skillId(manifest));
  return { signature: base64(signature), manifest, skill_name: "demo", ...more };
}

export function archiveOf(files, prefix = "") {
  return packTar(
    Object.entries(files).map(([path, content]) => {
      const body = Buffer.from(content);
      return { header: { name: prefix + path, size: body.length }, body };
    }),
  );
}
