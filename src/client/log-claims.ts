import type { AuditRecord, RecordKind } from "../api/log.js";
import type { Leaf } from "../tlog/leaf.js";

/** What a leaf says about one record. */
export interface Claim {
  readonly kind: RecordKind;
  readonly id: string;
  /** Laid over those of earlier leaves. Null says that the record is gone. */
  readonly facts: AuditRecord["facts"] | null;
  /** It makes the record, so no earlier leaf may tell of it. */
  readonly once?: boolean;
}

type LeafOf<Type> = Extract<Leaf, { type: Type }>;

function revocationClaims({ of, id, reason = "", cut_off = "" }: LeafOf<"revocation">): Claim[] {
  if (of === "certificate") return [{ kind: "certificate_revocation", id, facts: { reason, cut_off } }];
  if (of === "token") return [{ kind: "token_revocation", id, facts: { reason, blocked: 1 } }];
  return of === "signature" ? [{ kind: "signature_revocation", id, facts: {} }] : [];
}

function keyClaims({ action, id, purpose, publisher }: LeafOf<"key">): Claim[] {
  if (publisher !== undefined) return [];
  if (action === "created") return [{ kind: "key", id, facts: { purpose, revoked: 0 }, once: true }];
  return action === "revoked" ? [{ kind: "key", id, facts: { revoked: 1 } }] : [];
}

function accountClaims({ action, publisher, marketplace }: LeafOf<"account">): Claim[] {
  const id = publisher ?? marketplace;
  if (id === undefined || action !== "enrolled") return [];
  return [{ kind: "account", id, facts: { role: publisher === undefined ? "marketplace" : "publisher" }, once: true }];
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
    case "revocation":
      return revocationClaims(leaf);
    case "key":
      return keyClaims(leaf);
    case "account":
      return accountClaims(leaf);
    default:
      return [];
  }
}
