import { compareBytes, concat, equalBytes, utf8 } from "../base/bytes.js";
import { sha256Hex } from "../base/hash.js";
import type { Manifest } from "./manifest.js";
import { comparePaths, listPaths, SKILL_MD } from "./paths.js";

/** What the audit tool's combined shell command prints under `LC_ALL=C`. A lookup key, never a ground for trust. */
export interface Fingerprint {
  /** The joined file hashes, of which `l2` is the SHA-256. It grows with the tree. */
  l1?: string;
  l2: string;
  l3: string;
  final: string;
}

const RULE = utf8("---");
const FIELDS = [utf8("name:"), utf8("description:")];

const isPruned = (path: string): boolean => path.startsWith(".git/") || path.startsWith("node_modules/");
const hasSkillMd = (manifest: Manifest): boolean => manifest.files.some((file) => file.path === SKILL_MD);

/** `openssl dgst | sort | cut -d' ' -f2`: for a path with a space, the second field is a piece of the path. */
function contentFields(manifest: Manifest): string {
  return manifest.files
    .filter((file) => !isPruned(file.path))
    .map((file) => `${file.path})= ${file.sha256}`)
    .sort(comparePaths)
    .map((line) => line.split(" ", 2)[1])
    .join("");
}

/** `sed -n '/^---$/,/^---$/p' | sed '1d;$d' | grep | sort`: every later pair of rules opens a range too. */
function metadataFields(bytes: Uint8Array): Uint8Array {
  const fields: Uint8Array[] = [];
  let inRange = false;
  for (let start = 0; start < bytes.length; ) {
    const newline = bytes.indexOf(0x0a, start);
    const end = newline < 0 ? bytes.length : newline;
    const isLast = end >= bytes.length - 1;
    if (end - start === RULE.length && equalBytes(bytes.subarray(start, end), RULE)) inRange = !inRange;
    else if (inRange && !isLast && end > start) {
      const line = bytes.subarray(start, end);
      // grep prints no line of input that holds a NUL.
      if (line.includes(0)) return new Uint8Array(0);
      if (FIELDS.some((field) => equalBytes(line.subarray(0, field.length), field))) fields.push(line);
    }
    start = end + 1;
  }
  return concat(fields.sort(compareBytes));
}

export async function auditFingerprint(manifest: Manifest, skillMd: Uint8Array): Promise<Fingerprint> {
  const l1 = contentFields(manifest);
  const l2 = await sha256Hex(l1);
  const l3 = await sha256Hex(hasSkillMd(manifest) ? metadataFields(skillMd) : "");
  return { l1, l2, l3, final: await sha256Hex(l2 + l3) };
}

/** One sentence for each way in which the fingerprint is blind to this tree. */
export function fingerprintWarnings(manifest: Manifest): string[] {
  const paths = manifest.files.map((file) => file.path);
  const spaced = paths.filter((path) => path.includes(" ") && !isPruned(path));
  const pruned = paths.filter(isPruned);
  const warnings: string[] = [];
  if (spaced.length > 0) {
    warnings.push(`The audit fingerprint ignores the content of files with a space in the path: ${listPaths(spaced)}.`);
  }
  if (pruned.length > 0) warnings.push(`The audit fingerprint ignores node_modules and .git: ${listPaths(pruned)}.`);
  return warnings;
}
