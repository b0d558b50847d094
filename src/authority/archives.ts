import type { Analyser, Intake } from "../api/intake.js";
import { isCoded, SkillnotaryError } from "../base/errors.js";
import { sourceFromArchive } from "../skill/archive.js";
import { readSkill, type Skill } from "../skill/read.js";
import { skillId } from "../skill/skill-id.js";
import type { ArchiveStore } from "../store/archives.js";
import { vettedTree } from "../verify/vetted-tree.js";
import type { Caller } from "./access.js";
import type { Authority } from "./authority.js";
import { shelfOf, takeIn } from "./intake.js";
import { conflict, notFound } from "./refusals.js";
import { requireSkill } from "./skill-records.js";

export function archivesOf({ platform }: Authority): ArchiveStore {
  if (platform.archives) return platform.archives;
  throw conflict("no_archive_storage", "This authority stores no archives. Submit the skill's manifest instead.");
}

async function skillIn({ limits }: ArchiveStore, archive: Uint8Array): Promise<Skill> {
  return readSkill(await sourceFromArchive(archive), { limits });
}

async function holds(archives: ArchiveStore, archive: Uint8Array, id: string): Promise<boolean> {
  try {
    return (await skillId((await skillIn(archives, archive)).manifest)) === id;
  } catch (error) {
    if (isCoded(error)) return false;
    throw error;
  }
}

/** The first packaging of a skill is the one that is kept, unless it has been damaged since. */
export async function takeInArchive(
  authority: Authority,
  caller: Caller,
  archive: Uint8Array,
  analyser: Partial<Analyser>,
): Promise<Intake> {
  const archives = archivesOf(authority);
  const shelf = shelfOf(caller, analyser);
  const skill = await skillIn(archives, archive);
  const tree = vettedTree(skill);
  const id = await skillId(tree.manifest);
  // Whoever fetches it must get no file that the verdict is not about.
  const isExact = (await skillId(skill.manifest)) === id;
  const kept = isExact ? await archives.get(id) : undefined;
  if (isExact && !(kept && (await holds(archives, kept, id)))) await archives.put(id, archive);
  const intake = await takeIn(authority, caller, tree, { shelf });
  const left = isExact
    ? []
    : ["This archive was not stored, since it does not have the record's Skill ID. Pack it anew."];
  return { ...intake, warnings: [...tree.warnings, ...left, ...intake.warnings] };
}

/** The stored archive, once it has been seen to hash to its Skill ID. */
export async function archiveOf(authority: Authority, given: string): Promise<Uint8Array> {
  const archives = archivesOf(authority);
  const id = (await requireSkill(authority, given)).skillId;
  const archive = await archives.get(id);
  if (!archive) throw notFound(`No archive of ${id} was uploaded; only its manifest is known.`);
  if (await holds(archives, archive, id)) return archive;
  throw new SkillnotaryError("archive_corrupt", `The stored archive of ${id} is damaged. Upload the skill again.`, {
    status: 500,
  });
}
