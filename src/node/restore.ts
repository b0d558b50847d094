import { existsSync } from "node:fs";
import { mkdir, readdir, rename, rm } from "node:fs/promises";
import { basename, join } from "node:path";
import Database from "better-sqlite3";
import { isCoded, SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import type { Leaf } from "../tlog/leaf.js";
import { syncFolder, writeError } from "./atomic-write.js";
import { type Snapshot, snapshotOf } from "./backup.js";
import { copyDurably } from "./copy-durably.js";
import { type Layout, layoutOf, requireDatabase } from "./layout.js";
import { openLocalAuthority } from "./local-authority.js";
import { withConnection } from "./sqlite.js";

export interface Restored extends Snapshot {
  /** Where the files that were in the way went. */
  readonly replaced: string | null;
  /** What the replaced database recorded after the backup, apart from issuance. Null if it cannot tell. */
  readonly lost: readonly Leaf[] | null;
}

/** In WAL mode every open connection holds a shared lock, which stands in the way of this one. */
function refuseIfServing(path: string): void {
  const connection = new Database(path, { timeout: 0 });
  try {
    connection.pragma("locking_mode = exclusive");
    connection.exec("begin exclusive; rollback");
  } catch (error) {
    // Any other failure is a damaged database, which is what a restore is for.
    if ((error as { code?: string }).code === "SQLITE_BUSY") {
      throw new SkillnotaryError("in_use", `A server is using ${quote(path)}. Stop it first.`);
    }
  } finally {
    connection.close();
  }
}

function leavesAfter(path: string, { issuer, events }: Snapshot): Leaf[] | null {
  const query = `select leaf from events where seq > ?
    and type not in ('certificate', 'token', 'signature', 'countersignature') order by seq`;
  try {
    return withConnection(path, (connection) => {
      if (snapshotOf(connection).issuer !== issuer) return null;
      return (connection.prepare(query).pluck().all(events) as string[]).map((leaf) => JSON.parse(leaf) as Leaf);
    });
  } catch {
    return null;
  }
}

/** Copies the backup and proves that the copy would serve, before anything in place is touched. */
async function stage(backup: Layout, keys: string, staged: Layout): Promise<Snapshot> {
  await rm(staged.dir, { recursive: true, force: true });
  await copyDurably(backup.data, staged.data);
  await copyDurably(keys, staged.keys);
  const { connection, close } = await openLocalAuthority(staged);
  try {
    if (connection.pragma("integrity_check(1)", { simple: true }) === "ok") return snapshotOf(connection);
    throw new SkillnotaryError("bad_database", `The database in ${quote(backup.dir)} is damaged. Use another backup.`);
  } finally {
    close();
  }
}

/** Nothing is deleted. The database goes first, so a crash leaves a folder that `serve` refuses and this completes. */
async function setAside(live: Layout, aside: Layout, withKeys: boolean): Promise<void> {
  await mkdir(aside.data, { recursive: true, mode: 0o700 });
  for (const path of [live.database, `${live.database}-wal`, `${live.database}-shm`, live.archives]) {
    if (existsSync(path)) await rename(path, join(aside.data, basename(path)));
  }
  if (!existsSync(live.keys)) return;
  await copyDurably(live.keys, aside.keys);
  if (withKeys) await rm(live.rootKey, { force: true });
}

/** Puts a backup in place. A backup without keys needs them in the authority's folder already. */
export async function restore(live: Layout, folder: string, force: boolean): Promise<Restored> {
  const backup = layoutOf(folder);
  requireDatabase(backup);
  if (backup.dir === live.dir) throw new SkillnotaryError("usage", "The backup and --dir are one folder. Name two.");
  const withKeys = existsSync(backup.masterKey);
  if (!withKeys && !existsSync(live.masterKey)) {
    throw new SkillnotaryError(
      "wrong_master_key",
      `The backup has no keys. Put master.key in ${quote(live.keys)} first.`,
    );
  }
  const occupied = existsSync(live.database);
  if (occupied && !force) {
    throw new SkillnotaryError(
      "exists",
      `${quote(live.dir)} holds an authority. Add --force to set it aside and restore.`,
    );
  }
  if (occupied) refuseIfServing(live.database);
  const staged = layoutOf(join(live.data, "restoring"));
  try {
    const snapshot = await stage(backup, withKeys ? backup.keys : live.keys, staged);
    const lost = occupied ? leavesAfter(live.database, snapshot) : null;
    const inTheWay = [
      live.database,
      `${live.database}-wal`,
      live.archives,
      ...(withKeys ? [live.masterKey, live.rootKey] : []),
    ];
    const aside = inTheWay.some((path) => existsSync(path))
      ? layoutOf(join(live.data, `replaced-${Date.now()}`))
      : undefined;
    if (aside) await setAside(live, aside, withKeys);
    if (withKeys) await copyDurably(staged.keys, live.keys);
    const last = basename(staged.database);
    for (const name of [...(await readdir(staged.data)).filter((one) => one !== last), last]) {
      await rename(join(staged.data, name), join(live.data, name));
    }
    await syncFolder(live.data);
    return { ...snapshot, replaced: aside?.dir ?? null, lost };
  } catch (cause) {
    throw isCoded(cause) ? cause : writeError(live.dir, cause);
  } finally {
    await rm(staged.dir, { recursive: true, force: true }).catch(() => undefined);
  }
}
