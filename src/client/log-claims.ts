import type { AuditRecord, RecordKind } from "../api/log.js";
import type { Leaf } from "../tlog/leaf.js";

/** What a leaf says about one record. */
export interface Claim {
  readonly kind: RecordKind;
  readonly id: string;
  /** Laid over those of earlier leaves. Null says that the record is gone. */
  readonly facts: AuditRecord["facts"] | null;
  /** No other leaf may make a claim about this record. */
  readonly once?: boolean;
}

export function claimsOf(leaf: Leaf): Claim[] {
  switch (leaf.type) {
    case "certificate": {
      const { publisher, sha256, key_sha256, not_after } = leaf;
      return [
        { kind: "certificate", id: leaf.serial, facts: { publisher, sha256, key_sha256, not_after }, once: true },
      ];
    }
    case "token": {
      const { publisher, sha256, skill_name, skill_version = null, skill_digest } = leaf;
      const facts = { publisher, sha256, skill_name, skill_version, skill_digest };
      return [{ kind: "token", id: leaf.jti, facts, once: true }];
    }
    default:
      return [];
  }
}
