import { replacementOperatorToken } from "../authority/recovery.js";
import { Store } from "../store/store.js";
import { writeFileAtomic } from "./atomic-write.js";
import { inlined } from "./d1-rows.js";
import { type Layout, requireDatabase } from "./layout.js";
import { openDatabase } from "./local-authority.js";
import { SqliteDriver } from "./sqlite.js";

/** Writes a new `operator.token`. With `sqlFile` the database's part goes there, to be run on D1. */
export async function replaceOperatorToken(layout: Layout, sqlFile: string | undefined): Promise<void> {
  const { token, writes } = await replacementOperatorToken(Date.now());
  if (sqlFile === undefined) {
    const driver = new SqliteDriver(openDatabase(requireDatabase(layout)));
    await new Store(driver).commit(writes).finally(() => driver.close());
  } else {
    await writeFileAtomic(sqlFile, writes.map((statement) => `${inlined(statement)};\n`).join(""));
  }
  await writeFileAtomic(layout.operatorToken, `${token}\n`, { mode: 0o600 });
}
