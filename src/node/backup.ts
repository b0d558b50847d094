import { existsSync } from "node:fs";
import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { unseal } from "../authority/sealing.js";
import { SkillnotaryError } from "../base/errors.js";
import { randomHex } from "../base/random.js";
import { decodeText, quote } from "../base/text.js";
import { isoTime } from "../base/values.js";
import { syncFolder, writeError } from "./atomic-write.js";
import { copyDurably } from "./copy-durably.js";
import { type Layout, layoutOf, requireDatabase } from "./layout.js";
import { type Connection, withConnection } from "./sqlite.js";

/** What a database holds, to tell one backup from another. */
export interface Snapshot {
  readonly issuer: string;
  readonly events: number;
  readonly last_event_at: string;
}

export function snapshotOf(connection: Connection): Snapshot {
  const query = "select issuer, seq, at from state, events order by seq desc limit 1";
  const { issuer, seq, at } = connection.prepare(query).get() as { issuer: string; seq: number; at: number };
  return { issuer, events: seq, last_event_at: isoTime(at) };
}

/** The master key may have been rotated between the two copies. */
async function checkKeysFit(copy: Layout): Promise<void> {
  const masterKeys = decodeText(await readFile(copy.masterKey), "The master key file");
  const sealed = withConnection(copy.database, (connection) =>
    connection
      .prepare<[], { id: string; sealed: string }>("select id, sealed from keys where sealed is not null")
      .all(),
  );
  for (const key of sealed) await unseal(masterKeys, key.id, key.sealed);
}

async function fill(live: Layout, copy: Layout, withKeys: boolean): Promise<Snapshot> {
  await mkdir(copy.data, { recursive: true, mode: 0o700 });
  await writeFile(copy.database, "", { mode: 0o600 });
  // One read transaction, so the copy is one moment's and writers go on. Nothing is migrated.
  withConnection(live.database, (connection) => connection.prepare("vacuum into ?").run(copy.database));
  // An archive is stored before its record, so all that the copy names are there by now.
  if (existsSync(live.archives)) await copyDurably(live.archives, copy.archives);
  if (withKeys) {
    await copyDurably(live.keys, copy.keys);
    await checkKeysFit(copy);
  }
  const snapshot = withConnection(copy.database, snapshotOf);
  for (const folder of [copy.data, copy.dir]) await syncFolder(folder);
  return snapshot;
}

/** Copies an authority, running or not, into a new folder. The folder appears whole or not at all. */
export async function backUp(live: Layout, folder: string, withKeys: boolean): Promise<Snapshot> {
  requireDatabase(live);
  const target = resolve(folder);
  if (existsSync(target)) throw new SkillnotaryError("exists", `${quote(folder)} exists already. Name a new folder.`);
  if ([live.keys, live.archives].some((copied) => `${target}/`.startsWith(`${copied}/`))) {
    throw new SkillnotaryError("usage", `${quote(folder)} lies inside what is to be copied. Name a folder elsewhere.`);
  }
  const partial = `${target}.${randomHex(4)}.tmp`;
  try {
    const snapshot = await fill(live, layoutOf(partial), withKeys);
    await rename(partial, target);
    await syncFolder(dirname(target));
    return snapshot;
  } catch (cause) {
    await rm(partial, { recursive: true, force: true }).catch(() => undefined);
    throw writeError(folder, cause);
  }
}
