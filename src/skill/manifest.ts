import { SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { LIMITS, type Limits, limitExceeded, lowerLimits } from "./limits.js";
import { checkPathLimits, comparePaths, isSidecar, normalisePath, parentOf, unsafePath } from "./paths.js";

export interface ManifestFile {
  path: string;
  sha256: string;
}

/** A tree without its content, sorted by UTF-8 bytes. This is also its JSON form. */
export interface Manifest {
  files: ManifestFile[];
  empty_dirs: string[];
}

export function duplicatePath(path: string): SkillnotaryError {
  return new SkillnotaryError(
    "duplicate_path",
    `Two entries have the path ${quote(path)}, so tools would disagree on its content. Keep one.`,
  );
}

function addParents(parents: Set<string>, path: string): void {
  for (let parent = parentOf(path); parent !== "" && !parents.has(parent); parent = parentOf(parent)) {
    parents.add(parent);
  }
}

/** Every directory of the tree, empty or not. */
export function directoriesOf(manifest: Manifest): Set<string> {
  const directories = new Set<string>();
  for (const file of manifest.files) addParents(directories, file.path);
  for (const path of manifest.empty_dirs) addParents(directories, `${path}/`);
  return directories;
}

/** Checks that normalised paths make one tree within the limits. `directories` may name any of its directories. */
export function buildManifest(
  files: readonly ManifestFile[],
  directories: readonly string[],
  limits: Limits = LIMITS,
): Manifest {
  const parents = new Set<string>();
  const filePaths = new Set<string>();
  const place = (path: string): void => {
    checkPathLimits(path, limits);
    addParents(parents, path);
    if (parents.size > limits.entries) throw limitExceeded("entries", limits);
  };
  for (const { path } of files) {
    if (filePaths.has(path)) throw duplicatePath(path);
    filePaths.add(path);
    place(path);
  }
  for (const path of directories) place(path);

  const empty = [...new Set(directories)].filter((path) => !parents.has(path));
  for (const path of [...parents, ...empty]) {
    if (filePaths.has(path)) {
      throw new SkillnotaryError("duplicate_path", `${quote(path)} is both a file and a directory. Keep one.`);
    }
    if (isSidecar(path)) throw unsafePath(path, "it is a directory with the name of a signature file. Rename it");
  }
  const entries = files.filter((file) => !isSidecar(file.path)).length + empty.length;
  if (Math.max(entries, parents.size + empty.length) > limits.entries) throw limitExceeded("entries", limits);
  return { files: files.toSorted((a, b) => comparePaths(a.path, b.path)), empty_dirs: empty.sort(comparePaths) };
}

function invalid(reason: string): SkillnotaryError {
  return new SkillnotaryError("invalid_manifest", `The manifest is not valid: ${reason}.`);
}

/** Validates and sorts a manifest from elsewhere, by the rules for a tree. Its paths must be normalised already. */
export function checkManifest(untrusted: unknown, wanted?: Partial<Limits>): Manifest {
  const limits = lowerLimits(wanted);
  const { files, empty_dirs: directories = [] } = (untrusted ?? {}) as Record<string, unknown>;
  if (!Array.isArray(files) || !Array.isArray(directories)) {
    throw invalid("it must be {files: [{path, sha256}], empty_dirs: [path]}");
  }
  if (files.length + directories.length > limits.entries + 2) throw limitExceeded("entries", limits);

  const checkPath = (path: unknown): string => {
    if (typeof path !== "string" || path === "") throw invalid("every path must be a string that is not empty");
    checkPathLimits(path, limits);
    const normal = normalisePath(path);
    if (normal !== path) throw invalid(`the path ${quote(path)} must be written ${quote(normal)} (NFC, with "/")`);
    return path;
  };
  const checkFile = (file: unknown): ManifestFile => {
    const fields = (file ?? {}) as Record<string, unknown>;
    const path = checkPath(fields.path);
    if (typeof fields.sha256 !== "string" || !/^[0-9a-f]{64}$/i.test(fields.sha256)) {
      throw invalid(`the sha256 of ${quote(path)} must be 64 hexadecimal digits`);
    }
    return { path, sha256: fields.sha256.toLowerCase() };
  };
  return buildManifest(files.map(checkFile), directories.map(checkPath), limits);
}

/** The manifest with one file's hash set, or with that file left out when `sha256` is undefined. */
export function withFile(manifest: Manifest, path: string, sha256: string | undefined): Manifest {
  const files = manifest.files.filter((file) => file.path !== path);
  if (sha256 !== undefined) {
    const after = files.findIndex((file) => comparePaths(file.path, path) > 0);
    files.splice(after < 0 ? files.length : after, 0, { path, sha256 });
  }
  return { files, empty_dirs: manifest.empty_dirs };
}
