import { fromUtf8, utf8 } from "../base/bytes.js";
import { SkillnotaryError } from "../base/errors.js";
import { sha256Hex } from "../base/hash.js";
import { LIMITS, limitExceeded, maxRecords } from "./limits.js";
import { checkManifest, directoriesOf, type Manifest, type ManifestFile } from "./manifest.js";
import { CMS_SIDECAR, comparePaths, parentOf } from "./paths.js";

/** `files` lists files and empty directories; `with-dirs` lists every directory too. */
export type IdForm = "files" | "with-dirs";

const EMPTY_SHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

function listingText(manifest: Manifest, form: IdForm): string {
  const rows: [path: string, line: string][] = [];
  for (const { path, sha256 } of manifest.files) {
    if (path !== CMS_SIDECAR) rows.push([path, `file\0${path}\0${sha256}\n`]);
  }
  for (const path of form === "files" ? manifest.empty_dirs : directoriesOf(manifest)) {
    rows.push([path, `dir\0${path}\0${EMPTY_SHA256}\n`]);
  }
  return rows
    .sort((a, b) => comparePaths(a[0], b[0]))
    .map((row) => row[1])
    .join("");
}

/** The exact bytes whose SHA-256 is the Skill ID. The top-level `skill.sig` is not in them. */
export function treeListing(manifest: Manifest, form: IdForm = "files"): Uint8Array {
  return utf8(listingText(manifest, form));
}

/**
 * The Skill ID, as 64 hexadecimal digits.
 *
 * @example const id = await skillId((await readSkill(source)).manifest, "files");
 */
export function skillId(manifest: Manifest, form: IdForm = "files"): Promise<string> {
  return sha256Hex(listingText(manifest, form));
}

/** The inverse of `treeListing`, in either form. Bytes that it would not have written are refused. */
export function parseTreeListing(bytes: Uint8Array): Manifest {
  const malformed = (): SkillnotaryError =>
    new SkillnotaryError("malformed", "The file manifest is not a canonical Skill ID listing.");
  const text = fromUtf8(bytes);
  const lines = text.split("\n", maxRecords(LIMITS) + 1);
  if (lines.length > maxRecords(LIMITS)) throw limitExceeded("entries", LIMITS);

  const files: ManifestFile[] = [];
  const directories: string[] = [];
  const parents = new Set<string>();
  for (const line of lines.slice(0, -1)) {
    const [type, path, sha256] = line.split("\0", 3);
    if (path === undefined || sha256 === undefined) throw malformed();
    if (type === "file") files.push({ path, sha256 });
    else directories.push(path);
    parents.add(parentOf(path));
  }
  const empty = directories.filter((path) => !parents.has(path));
  const manifest = checkManifest({ files, empty_dirs: empty });
  if (listingText(manifest, empty.length === directories.length ? "files" : "with-dirs") !== text) throw malformed();
  return manifest;
}
