import { sql } from "drizzle-orm";
import { check, index, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { ProvenanceClaim } from "../../spa/token.js";
import { bytes } from "./columns.js";

// Every time in the database is in epoch milliseconds.

/** One row. A process checks its caches against the versions here. */
export const state = sqliteTable(
  "state",
  {
    id: integer("id").primaryKey(),
    issuer: text("issuer").notNull(),
    name: text("name").notNull(),
    keysVersion: integer("keys_version").notNull(),
    blocksVersion: integer("blocks_version").notNull(),
    /** The latest time that was ever recorded. */
    lastTime: integer("last_time").notNull(),
  },
  () => [check("one_row", sql`id = 1`)],
);

export const MOST_GUARDS = 8;

/** Always empty: see `guard`. */
export const guards = sqliteTable("guards", { n: integer("n").notNull() }, () =>
  Array.from({ length: MOST_GUARDS }, (_, n) => check(`guard_${n}`, sql.raw(`n <> ${n}`))),
);

/** The audit trail and the log's leaves. Rows are never deleted, so `seq` runs from 1 with no gap. */
export const events = sqliteTable(
  "events",
  {
    seq: integer("seq").primaryKey(),
    at: integer("at").notNull(),
    type: text("type").notNull(),
    publisher: text("publisher"),
    skillId: text("skill_id"),
    /** Who did it. Not part of the leaf. */
    actor: text("actor").notNull(),
    leaf: text("leaf").notNull(),
  },
  (table) => [
    index("events_by_publisher").on(table.publisher).where(sql`publisher is not null`),
    index("events_by_skill").on(table.skillId).where(sql`skill_id is not null`),
  ],
);

/** Rows are never deleted, so a handle is never used twice, in any role. */
export const accounts = sqliteTable("accounts", {
  handle: text("handle").primaryKey(),
  role: text("role", { enum: ["operator", "publisher", "marketplace"] }).notNull(),
  displayName: text("display_name").notNull(),
  createdAt: integer("created_at").notNull(),
  suspendedAt: integer("suspended_at"),
  /** Set only while the domain stands proven. */
  domain: text("domain"),
  domainVerifiedAt: integer("domain_verified_at"),
  domainVerifiedBy: text("domain_verified_by", { enum: ["dns", "operator"] }),
});

export const accessTokens = sqliteTable(
  "access_tokens",
  {
    id: text("id").primaryKey(),
    sha256: text("sha256").notNull().unique(),
    handle: text("handle").notNull(),
    label: text("label"),
    createdAt: integer("created_at").notNull(),
    expiresAt: integer("expires_at"),
    revokedAt: integer("revoked_at"),
    /** Set on a CI job's credential, which can only sign. */
    provenance: text("provenance", { mode: "json" }).$type<ProvenanceClaim>(),
  },
  (table) => [index("access_tokens_by_handle").on(table.handle)],
);

/** The authority's own keys. For each purpose, the one that became active last and is not revoked signs. */
export const keys = sqliteTable("keys", {
  id: text("id").primaryKey(),
  purpose: text("purpose", { enum: ["root", "issuing", "timestamp", "attester", "spa", "log"] }).notNull(),
  spki: bytes("spki").notNull(),
  /** The private key, encrypted under the master key. Null for a root, a key in an HSM, and one that was erased. */
  sealed: text("sealed"),
  /** Where a key outside the database is, as a PKCS#11 URI. */
  location: text("location"),
  certificate: bytes("certificate"),
  /** PEM of the CA certificates between this one and the root. For a root key under another CA, all above it. */
  chain: text("chain").notNull().default(""),
  /** PEM of a root key's earlier certificates and their chains, which consumers may still have pinned. */
  former: text("former").notNull().default(""),
  createdAt: integer("created_at").notNull(),
  /** Null while the key waits for its certificate. */
  activatesAt: integer("activates_at"),
  revokedAt: integer("revoked_at"),
});

/** Every certificate that a CA of this authority issued, its own included. */
export const certificates = sqliteTable(
  "certificates",
  {
    /** Of the event that recorded it. */
    seq: integer("seq").primaryKey(),
    serial: text("serial").notNull().unique(),
    profile: text("profile", { enum: ["issuing", "timestamp", "attester", "publisher"] }).notNull(),
    publisher: text("publisher"),
    caKeyId: text("ca_key_id").notNull(),
    partition: integer("partition").notNull(),
    keySha256: text("key_sha256").notNull(),
    notBefore: integer("not_before").notNull(),
    notAfter: integer("not_after").notNull(),
    der: bytes("der").notNull(),
    /** Signatures from this time on do not count. Null until revoked; it may move earlier, never later. */
    cutOff: integer("cut_off"),
    reason: text("reason"),
  },
  (table) => [
    index("certificates_by_publisher").on(table.publisher),
    index("certificates_revoked")
      .on(table.caKeyId, table.partition, table.serial, table.cutOff, table.reason)
      .where(sql`cut_off is not null`),
  ],
);

/** Keys that their publisher may never have certified again. */
export const compromisedKeys = sqliteTable(
  "compromised_keys",
  { publisher: text("publisher").notNull(), keySha256: text("key_sha256").notNull() },
  (table) => [primaryKey({ columns: [table.publisher, table.keySha256] })],
);

export const crlPartitions = sqliteTable(
  "crl_partitions",
  {
    caKeyId: text("ca_key_id").notNull(),
    partition: integer("partition").notNull(),
    issued: integer("issued").notNull().default(0),
    /** Raised in the batch of every revocation, which makes the signed CRL stale. */
    revision: integer("revision").notNull().default(0),
    /** The rest describes the signed CRL. Number 0 means that there is none yet. */
    number: integer("number").notNull().default(0),
    signedRevision: integer("signed_revision").notNull().default(0),
    thisUpdate: integer("this_update").notNull().default(0),
    nextUpdate: integer("next_update").notNull().default(0),
  },
  (table) => [primaryKey({ columns: [table.caKeyId, table.partition] })],
);

/** Apart from its partition's counters, so that issuing does not rewrite a megabyte. */
export const crls = sqliteTable(
  "crls",
  {
    caKeyId: text("ca_key_id").notNull(),
    partition: integer("partition").notNull(),
    number: integer("number").notNull(),
    der: bytes("der").notNull(),
  },
  (table) => [primaryKey({ columns: [table.caKeyId, table.partition] })],
);

/** SPA tokens. The token itself is not kept. */
export const tokens = sqliteTable(
  "tokens",
  {
    seq: integer("seq").primaryKey(),
    jti: text("jti").notNull().unique(),
    publisher: text("publisher").notNull(),
    /** The `kid` of the key that signs it, the authority's or the publisher's. */
    kid: text("kid").notNull(),
    /** The `kid` of the authority's key that signs it or its registration. */
    authorityKid: text("authority_kid").notNull(),
    /** Of `header.payload`. */
    sha256: text("sha256").notNull(),
    skillName: text("skill_name").notNull(),
    skillVersion: text("skill_version"),
    skillDigest: text("skill_digest").notNull(),
    manifestId: text("manifest_id"),
    issuedAt: integer("issued_at").notNull(),
    expiresAt: integer("expires_at").notNull(),
    revokedAt: integer("revoked_at"),
    reason: text("reason"),
  },
  (table) => [index("tokens_by_publisher").on(table.publisher)],
);

/** Ed25519 keys with which publishers sign their own SPA tokens. */
export const publisherKeys = sqliteTable(
  "publisher_keys",
  {
    kid: text("kid").primaryKey(),
    publisher: text("publisher").notNull(),
    /** The public key, as the JWK has it. */
    x: text("x").notNull(),
    /** The `kid` in hexadecimal, under which the block list names the key. */
    blockId: text("block_id").notNull(),
    createdAt: integer("created_at").notNull(),
    retiredAt: integer("retired_at"),
    revokedAt: integer("revoked_at"),
  },
  (table) => [index("publisher_keys_by_publisher").on(table.publisher)],
);

/** The block list. `source` keeps apart those who block one key, so that each can lift only their own entry. */
export const blocks = sqliteTable(
  "blocks",
  {
    key: text("key").notNull(),
    kind: text("kind").notNull(),
    source: text("source").notNull(),
    /** The JSON of the list's entry. */
    entry: text("entry").notNull(),
  },
  (table) => [primaryKey({ columns: [table.key, table.kind, table.source] })],
);

/** File lists, by the Skill ID that they hash to. An empty directory has no hash. */
export const manifestEntries = sqliteTable(
  "manifest_entries",
  { manifestId: text("manifest_id").notNull(), path: text("path").notNull(), sha256: text("sha256") },
  (table) => [
    primaryKey({ columns: [table.manifestId, table.path] }),
    index("manifests_by_file").on(table.sha256, table.manifestId),
  ],
);

/** Answers to calls that carried an Idempotency-Key. */
export const answers = sqliteTable(
  "answers",
  {
    id: text("id").primaryKey(),
    requestSha256: text("request_sha256").notNull(),
    answer: text("answer").notNull(),
    at: integer("at").notNull(),
  },
  (table) => [index("answers_by_time").on(table.at)],
);
