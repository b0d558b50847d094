import { SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";

export interface Limits {
  /** Files and empty directories together. Directories of all kinds have the same bound, counted apart. */
  readonly entries: number;
  readonly unpackedBytes: number;
  readonly pathBytes: number;
  readonly pathDepth: number;
  readonly signatureBytes: number;
  /** SKILL.md is the one file of content that is held in memory. */
  readonly skillMdBytes: number;
}

export const MIB: number = 1024 * 1024;

/** The wrapper and the signature files do not count, so packing or signing never takes a skill past a limit. */
export const LIMITS: Limits = {
  entries: 20_000,
  unpackedBytes: 256 * MIB,
  pathBytes: 1024,
  pathDepth: 64,
  signatureBytes: 4 * MIB,
  skillMdBytes: 16 * MIB,
};

/** Of an archive that is sent whole: the content, and room for its headers. */
export const LARGEST_ARCHIVE: number = LIMITS.unpackedBytes + 64 * MIB;

/** Limits can be lowered, as on a Worker, but not raised. */
export function lowerLimits(wanted?: Partial<Limits>): Limits {
  if (!wanted) return LIMITS;
  const limits = { ...LIMITS };
  for (const name of Object.keys(limits) as (keyof Limits)[]) {
    const value = wanted[name];
    if (value !== undefined && value < limits[name]) limits[name] = value;
  }
  return limits;
}

/** How many records a source may list: files, directories, the wrapper, `./` and two signature files. */
export function maxRecords(limits: Limits): number {
  return 2 * limits.entries + 4;
}

const count = (value: number): string => String(value).replace(/\B(?=(\d{3})+$)/g, ",");
const size = (bytes: number): string => (bytes % MIB === 0 ? `${bytes / MIB} MiB` : `${count(bytes)} bytes`);

export function limitExceeded(name: keyof Limits, limits: Limits, path = ""): SkillnotaryError {
  const limit = limits[name];
  const file = quote(path, 100);
  const messages: Record<keyof Limits, string> = {
    entries: `The skill is over the limit of ${count(limit)} entries. Leave out what it does not need, such as node_modules.`,
    unpackedBytes: `The skill is over the limit of ${size(limit)} unpacked. Leave out its largest files.`,
    pathBytes: `The path ${file} is over the limit of ${count(limit)} bytes. Shorten it.`,
    pathDepth: `The path ${file} is over the limit of ${limit} levels. Move it higher up.`,
    signatureBytes: `${file} is over the limit of ${size(limit)} for a signature file.`,
    skillMdBytes: `${file} is over the limit of ${size(limit)} for SKILL.md. Move material into other files.`,
  };
  return new SkillnotaryError("limit_exceeded", messages[name], { status: 413 });
}
