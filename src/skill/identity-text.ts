import { fromBase64, toHex } from "../base/bytes.js";
import { SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { bareHex } from "../base/values.js";

/** Any identity of a skill as tools print it, in 64 lower-case hexadecimal digits. Undefined for other text. */
export function identityIn(text: string): string | undefined {
  const trimmed = text.trim();
  const base64 = /^(?:sha256[-:])?([\w+/-]{42}[AEIMQUYcgkosw048])=?$/.exec(trimmed)?.[1];
  if (base64) return toHex(fromBase64(base64.replaceAll("-", "+").replaceAll("_", "/")));
  const hex = bareHex(trimmed.replace(/^(?:SKILL_ID:1:)?sha-?256[-:]/i, ""));
  return hex?.length === 64 ? hex : undefined;
}

export function parseIdentity(text: string, what: string): string {
  const hex = identityIn(text);
  if (hex) return hex;
  throw new SkillnotaryError(
    "invalid_hash",
    `${what} must be 64 hexadecimal digits, or an SPA digest ("sha256-" and 43 characters); got ${quote(text, 100)}.`,
  );
}
