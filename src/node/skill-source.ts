import { closeSync, constants, fstatSync, lstatSync, opendirSync, openSync, readSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { isCoded, SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { type RandomAccess, sourceFromArchive } from "../skill/archive.js";
import { CHUNK } from "../skill/archive-file.js";
import { type Limits, limitExceeded, maxRecords } from "../skill/limits.js";
import { checkPathLimits, isSkillMd, unsafePath } from "../skill/paths.js";
import { changedWhileRead } from "../skill/read.js";
import {
  checkFolderName,
  type SkillSource,
  type SourceEntry,
  type SourceListing,
  unsupportedEntry,
} from "../skill/source.js";

/** Reads are synchronous, which is several times faster for small files; this often, other work gets a turn. */
const CHUNKS_A_TURN = 64;
/** If the file has become a link or a pipe since it was listed, opening it neither follows nor waits. */
const OPEN_FLAGS = constants.O_RDONLY | (constants.O_NOFOLLOW ?? 0) | (constants.O_NONBLOCK ?? 0);

export function readError(path: string, cause: unknown): SkillnotaryError {
  if (isCoded(cause)) return cause;
  const code = (cause as NodeJS.ErrnoException).code ?? "an unknown error";
  if (code === "ENOENT" || code === "ENOTDIR") {
    return new SkillnotaryError("not_found", `${quote(path)} does not exist. Check the path.`, { cause });
  }
  const reason = code === "EACCES" || code === "EPERM" ? "permission is denied" : `the system reported ${code}`;
  return new SkillnotaryError("unreadable", `Cannot read ${quote(path)}: ${reason}.`, { cause });
}

function attempt<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (cause) {
    throw readError(path, cause);
  }
}

function* namesIn(folder: string): Generator<string> {
  // latin1 keeps the name's bytes, where UTF-8 would silently replace the invalid ones.
  const directory = attempt(folder, () => opendirSync(folder, { encoding: "latin1", bufferSize: 256 }));
  try {
    for (let next = directory.readSync(); next; next = directory.readSync()) {
      const bytes = Buffer.from(next.name, "latin1");
      const name = bytes.toString("utf8");
      if (name.includes("\uFFFD") && !bytes.equals(Buffer.from(name))) {
        throw unsafePath(join(folder, name), "its name is not UTF-8. Rename it");
      }
      yield name;
    }
  } finally {
    directory.closeSync();
  }
}

function listFolder(root: string, limits: Limits): SourceListing {
  const entries: SourceEntry[] = [];
  const skipped: string[] = [];
  let spare: Uint8Array | undefined;
  let chunks = 0;

  async function* read(path: string): AsyncGenerator<Uint8Array> {
    const file = attempt(path, () => openSync(path, OPEN_FLAGS));
    const buffer = spare ?? Buffer.allocUnsafeSlow(CHUNK);
    spare = undefined;
    try {
      if (!fstatSync(file).isFile()) throw changedWhileRead(quote(path));
      for (let length = readSync(file, buffer); length > 0; length = readSync(file, buffer)) {
        yield new Uint8Array(buffer.buffer, 0, length);
        if (++chunks % CHUNKS_A_TURN === 0) await new Promise(setImmediate);
      }
    } finally {
      spare = buffer;
      closeSync(file);
    }
  }

  const folders = [""];
  for (const prefix of folders) {
    for (const child of namesIn(join(root, prefix))) {
      const name = prefix + child;
      if (name === ".git") {
        skipped.push(name);
        continue;
      }
      checkFolderName(name);
      checkPathLimits(name.slice(name.indexOf("/") + 1).normalize("NFC"), limits);
      const path = join(root, name);
      const stats = attempt(path, () => lstatSync(path));
      const common = { name, mode: stats.mode & 0o777, modified: stats.mtimeMs };
      if (stats.isFile()) entries.push({ ...common, type: "file", size: stats.size, content: () => read(path) });
      else if (stats.isDirectory()) {
        entries.push({ ...common, type: "directory", size: 0, content: () => [] });
        folders.push(`${name}/`);
      } else throw unsupportedEntry(name, stats.isSymbolicLink() ? "a symbolic link" : "a pipe, socket or device");
      if (entries.length > maxRecords(limits)) throw limitExceeded("entries", limits);
    }
  }
  return { entries, skipped };
}

/** No descriptor is held between reads, so a source needs no closing; each read checks that the file is the same. */
function fileAccess(path: string): RandomAccess {
  const first = attempt(path, () => statSync(path));
  const read = (offset: number, length: number, spare?: Uint8Array): Uint8Array => {
    const file = openSync(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
    try {
      const now = fstatSync(file);
      if (now.ino !== first.ino || now.size !== first.size || now.mtimeMs !== first.mtimeMs) {
        throw changedWhileRead(quote(path));
      }
      const wanted = Math.max(0, Math.min(length, first.size - offset));
      const bytes = spare?.subarray(0, wanted) ?? new Uint8Array(wanted);
      for (let done = 0; done < bytes.length; ) {
        const count = readSync(file, bytes, done, bytes.length - done, offset + done);
        if (count === 0) throw changedWhileRead(quote(path));
        done += count;
      }
      return bytes;
    } finally {
      closeSync(file);
    }
  };
  return { size: first.size, read: async (offset, length, spare) => attempt(path, () => read(offset, length, spare)) };
}

/** What a path names: a skill's folder, also by way of its SKILL.md, or a file that should be an archive. */
export function locateSkill(path: string): { readonly path: string; readonly isFolder: boolean } {
  const stats = attempt(path, () => statSync(path));
  if (stats.isDirectory()) return { path, isFolder: true };
  if (!stats.isFile()) {
    throw new SkillnotaryError("not_a_skill", `${quote(path)} is a pipe, socket or device. Name a folder or a file.`);
  }
  return isSkillMd(basename(path)) ? { path: dirname(path), isFolder: true } : { path, isFolder: false };
}

export function openArchive(path: string): Promise<SkillSource> {
  return sourceFromArchive(fileAccess(path), path);
}

/**
 * The skill at `path`: a folder, its SKILL.md, or an archive. The path may be a link; nothing inside it may.
 *
 * @example const skill = await readSkill(await openSkill("./my-skill"));
 */
export async function openSkill(path: string): Promise<SkillSource> {
  const place = locateSkill(path);
  if (!place.isFolder) return openArchive(path);
  return { kind: "folder", open: async (limits) => listFolder(place.path, limits) };
}
