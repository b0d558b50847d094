import { isCoded, SkillnotaryError } from "../../base/errors.js";
import { type Certificate, parseCertificate } from "../../pki/certificate.js";

/** Callers in plain JavaScript get a coded error too. */
export function listOf(value: readonly Uint8Array[] | undefined, name: string): readonly Uint8Array[] {
  if (Array.isArray(value)) return value;
  throw new SkillnotaryError("malformed", `\`${name}\` must be an array of DER Uint8Arrays.`);
}

/** Reads certificates that may or may not be needed. One that cannot be read matters only if no path is found. */
export function readBag(list: readonly Uint8Array[]): { bag: Certificate[]; unreadable: SkillnotaryError | undefined } {
  const bag: Certificate[] = [];
  let unreadable: SkillnotaryError | undefined;
  for (const der of list) {
    try {
      bag.push(parseCertificate(der));
    } catch (error) {
      if (!isCoded(error)) throw error;
      unreadable ??= error;
    }
  }
  return { bag, unreadable };
}
