import { join } from "node:path";
import Database from "better-sqlite3";

/**
 * Puts 1,000,000 certificates, 100,000 of them revoked, and all their events into a stopped authority, as copies of one
 * that it issued. It gives some of their serials.
 */
export function fill(dir) {
  const database = new Database(join(dir, "data/skillnotary.db"));
  database.pragma("cache_size = -1000000");
  const model = database
    .prepare("select * from certificates join events using (seq) where profile = 'publisher'")
    .get();
  const last = database.prepare("select max(seq) from events").pluck().get();
  const values = { ...model, last };
  const statements = [
    `with recursive n (i) as (select 0 union all select i + 1 from n where i < 999999)
      insert into certificates (seq, serial, profile, publisher, ca_key_id, "partition", key_sha256, not_before, not_after, der, cut_off, reason)
      select :last + 1 + i, '4' || substr(lower(hex(randomblob(16))), 2), 'publisher', 'publisher-' || (i % 50000), :ca_key_id, 1 + i / 20000,
        :key_sha256, :not_before, :not_after, :der, iif(i % 10, null, :not_before), iif(i % 10, null, 'superseded') from n`,
    `insert into events (seq, at, type, publisher, actor, leaf)
      select seq, :at, 'certificate', publisher, publisher, json_set(:leaf, '$.serial', serial, '$.publisher', publisher)
      from certificates where seq > :last`,
    `insert into events (at, type, publisher, actor, leaf)
      select :at, 'revocation', publisher, publisher, json_object('v', 1, 'time', json_extract(:leaf, '$.time'),
        'type', 'revocation', 'of', 'certificate', 'id', serial, 'publisher', publisher, 'reason', reason)
      from certificates where cut_off is not null`,
    `insert into crl_partitions (ca_key_id, "partition", issued, revision)
      select ca_key_id, "partition", count(*), 1 from certificates where seq > :last group by "partition"`,
  ];
  database.transaction(() => {
    for (const sql of statements) database.prepare(sql).run(values);
  })();
  const serials = database.prepare("select serial from certificates where seq > ? and seq % 49 = 0").pluck().all(last);
  const events = database.prepare("select max(seq) from events").pluck().get();
  database.close();
  return { serials, events };
}
