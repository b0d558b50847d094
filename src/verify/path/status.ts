import { MINUTE } from "../../base/values.js";
import type { Revocation, RevocationReason } from "../../pki/crl.js";

export interface Revoked {
  readonly status: "revoked";
  /** Nothing signed at or after this time counts. */
  readonly cutOff: number;
  readonly reason: RevocationReason;
}

export interface Unknown {
  readonly status: "unknown";
  readonly code: "revocation_unknown" | "unsupported";
  /** A clause, such as "its CRL expired at …". Safe to print. */
  readonly why: string;
}

/** `thisUpdate` is when the CA last vouched for the certificate. */
export type RevocationStatus = { readonly status: "good"; readonly thisUpdate: number } | Revoked | Unknown;

/** How far an authority's clock may be ahead of ours. */
export const CLOCK_SKEW: number = 5 * MINUTE;

export function unknown(why: string, code: Unknown["code"] = "revocation_unknown"): Unknown {
  return { status: "unknown", code, why };
}

/** An error's message, to go inside another sentence. */
export function clauseOf({ message }: Error): string {
  return message.replace(/^(?:The|An?) /, (word) => word.toLowerCase()).replace(/\.$/, "");
}

/**
 * The earliest cut-off among the records of a certificate's revocation, if there are any. A compromise in any of
 * them is the reason, since it voids more than the others do.
 */
export function earliest(records: readonly Revocation[]): Revoked | undefined {
  const cutOffOf = ({ revokedAt, invalidityDate = revokedAt }: Revocation): number =>
    Math.min(revokedAt, invalidityDate);
  const [first] = records.toSorted((a, b) => cutOffOf(a) - cutOffOf(b));
  const compromise = records.find(({ reason }) => reason.endsWith("Compromise"));
  return first && { status: "revoked", cutOff: cutOffOf(first), reason: (compromise ?? first).reason };
}
