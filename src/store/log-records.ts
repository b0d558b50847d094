import { type SQL, sql } from "drizzle-orm";
import type { AuditRecord, RecordKind } from "../api/log.js";
import type { Store } from "./store.js";

export interface RecordRow extends AuditRecord {
  /** Of a certificate, whose hashes are to be taken from the thing itself. */
  readonly der: Uint8Array | null;
}

/** The records of one kind. `id` is indexed, and each fact is spelled as the leaves spell it. */
interface Source {
  readonly table: string;
  readonly where?: string;
  readonly id: string;
  readonly facts: Readonly<Record<string, string>>;
  readonly der?: string;
}

function isoText(column: string): string {
  return `strftime('%Y-%m-%dT%H:%M:%SZ', ${column} / 1000, 'unixepoch')`;
}

const SOURCES: Readonly<Record<RecordKind, Source>> = {
  account: { table: "accounts", where: "role <> 'operator'", id: "handle", facts: { role: "role" } },
  key: { table: "keys", id: "id", facts: { purpose: "purpose", revoked: "revoked_at is not null" } },
  certificate: {
    table: "certificates",
    where: "profile = 'publisher'",
    id: "serial",
    facts: { publisher: "publisher", key_sha256: "key_sha256", not_after: isoText("not_after") },
    der: "der",
  },
  certificate_revocation: {
    table: "certificates",
    where: "cut_off is not null",
    id: "serial",
    facts: { reason: "reason", cut_off: isoText("cut_off") },
  },
  token: {
    table: "tokens",
    id: "jti",
    facts: {
      publisher: "publisher",
      sha256: "sha256",
      skill_name: "skill_name",
      skill_version: "skill_version",
      skill_digest: "skill_digest",
    },
  },
  token_revocation: {
    table: "tokens",
    where: "revoked_at is not null",
    id: "jti",
    facts: { reason: "reason", blocked: `exists (select 1 from blocks where "key" = jti and kind = 'token')` },
  },
  signature_revocation: { table: "blocks", where: "kind = 'signature'", id: '"key"', facts: {} },
};

function queryOf({ table, where = "1", id, facts, der = "null" }: Source, after: string, limit: number): SQL {
  const pairs = Object.entries(facts).map(([name, value]) => `'${name}', ${value}`);
  const select = `select ${id}, json_object(${pairs.join(", ")}), ${der} from ${table} where (${where}) and ${id}`;
  return sql`${sql.raw(select)} > ${after} group by 1 order by 1 limit ${limit}`;
}

/** In the order of their IDs, from the first above `after`. */
export async function selectRecords(
  store: Store,
  kind: RecordKind,
  after: string,
  limit: number,
): Promise<RecordRow[]> {
  const rows = await store.db.values<[string, string, Uint8Array | null]>(queryOf(SOURCES[kind], after, limit));
  return rows.map(([id, facts, der]) => ({ id, facts: JSON.parse(facts) as AuditRecord["facts"], der }));
}
