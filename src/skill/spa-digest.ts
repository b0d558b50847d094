import { fromBase64Url, fromHex, toBase64Url, toHex, utf8 } from "../base/bytes.js";
import { SkillnotaryError } from "../base/errors.js";
import { sha256 } from "../base/hash.js";
import { quote } from "../base/text.js";
import type { Manifest } from "./manifest.js";
import { SPA_SIDECAR } from "./paths.js";

const HASH_ROOM = " ".repeat(32);

/** Whether the SPA digest includes the file at `path`. */
export function coveredBySpa(path: string): boolean {
  return path !== SPA_SIDECAR && !/^\.|\/\.git(?:\/|$)/.test(path);
}

/** The files that an SPA token says nothing about, apart from its own. */
export function uncoveredBySpa(manifest: Manifest): string[] {
  return manifest.files.map((file) => file.path).filter((path) => path !== SPA_SIDECAR && !coveredBySpa(path));
}

/** The SPA digest: `sha256-` and unpadded base64url. */
export async function spaDigest(manifest: Manifest): Promise<string> {
  const files = manifest.files.filter((file) => coveredBySpa(file.path));
  // The text leaves room after each NUL for the raw hash, which is no UTF-8.
  const listing = utf8(files.map((file) => `${file.path}\0${HASH_ROOM}\n`).join(""));
  let end = 0;
  for (const file of files) {
    const start = listing.indexOf(0, end) + 1;
    listing.set(fromHex(file.sha256), start);
    end = start + HASH_ROOM.length;
  }
  return `sha256-${toBase64Url(await sha256(listing))}`;
}

/** An SPA digest as 64 hexadecimal digits, the spelling of every other identity. */
export function spaDigestHex(digest: string): string {
  if (!/^sha256-[\w-]{42}[AEIMQUYcgkosw048]$/.test(digest)) {
    throw new SkillnotaryError("invalid_hash", `An SPA digest is "sha256-" and 43 characters; got ${quote(digest)}.`);
  }
  return toHex(fromBase64Url(digest.slice("sha256-".length)));
}
