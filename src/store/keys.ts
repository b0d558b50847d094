import { asc } from "drizzle-orm";
import { keys } from "./schema/core.js";
import { build, type Store, type Write, write } from "./store.js";

export type KeyRow = typeof keys.$inferSelect;
export type KeyPurpose = KeyRow["purpose"];

/** In the order in which they became active. */
export function selectKeys(store: Store): Promise<KeyRow[]> {
  return store.db.select().from(keys).orderBy(asc(keys.activatesAt), asc(keys.createdAt));
}

export function insertKey(key: KeyRow): Write {
  return write(build.insert(keys).values(key));
}
