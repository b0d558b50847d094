import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { SkillnotaryError } from "../base/errors.js";
import { normalisePath, unsafePath } from "../skill/paths.js";
import { writeError, writeFileAtomic } from "./atomic-write.js";
import { locateSkill } from "./skill-source.js";

/** Changes to the files beside SKILL.md, by name. */
export interface SkillEdits {
  readonly write: ReadonlyMap<string, Uint8Array>;
  readonly remove?: readonly string[] | undefined;
}

export interface WriteSkillOptions {
  /** Write this archive, in the format that its extension names, and leave the skill as it is. */
  readonly out?: string | undefined;
}

async function editFolder(root: string, edits: SkillEdits): Promise<void> {
  const [only, another] = (await readdir(root, { withFileTypes: true })).filter((entry) => entry.name !== ".git");
  const folder = only?.isDirectory() && !another ? join(root, only.name) : root;
  for (const name of edits.remove ?? []) await rm(join(folder, name), { force: true });
  for (const [name, bytes] of edits.write) await writeFileAtomic(join(folder, name), bytes);
}

export async function writeSkillFiles(path: string, edits: SkillEdits, options: WriteSkillOptions = {}): Promise<void> {
  for (const name of [...edits.write.keys(), ...(edits.remove ?? [])]) {
    if (name === "" || normalisePath(name) !== name || name.includes("/"))
      throw unsafePath(name, "it is not a file name");
  }
  const place = locateSkill(path);
  if (!place.isFolder || options.out) throw new SkillnotaryError("unsupported", "Writing archives is not built yet.");
  await editFolder(place.path, edits).catch((cause: unknown) => {
    throw writeError(place.path, cause);
  });
}
