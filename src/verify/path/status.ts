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

/** The earliest cut-off among the records of a certificate's revocation, if there are any. */
export function earliest(records: readonly Revocation[]): Revoked | undefined {
  let first: Revoked | undefined;
  for (const { revokedAt, invalidityDate = revokedAt, reason } of records) {
    const cutOff = Math.min(revokedAt, invalidityDate);
    if (!first || cutOff < first.cutOff) first = { status: "revoked", cutOff, reason };
  }
  return first;
}
