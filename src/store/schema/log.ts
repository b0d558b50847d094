import { integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { bytes } from "./columns.js";

export const logTiles = sqliteTable(
  "log_tiles",
  { level: integer("level").notNull(), idx: integer("idx").notNull(), hashes: bytes("hashes").notNull() },
  (table) => [primaryKey({ columns: [table.level, table.idx] })],
);

export const logCheckpoints = sqliteTable("log_checkpoints", {
  size: integer("size").primaryKey(),
  root: text("root").notNull(),
  note: text("note").notNull(),
  keyId: text("key_id").notNull(),
  at: integer("at").notNull(),
});
