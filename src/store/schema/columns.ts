import { customType } from "drizzle-orm/sqlite-core";

/** A BLOB as a Uint8Array. Drizzle's own blob column needs Node's Buffer. */
export const bytes = customType<{ data: Uint8Array; driverData: Uint8Array }>({
  dataType: () => "blob",
  fromDriver: (value) => new Uint8Array(value.buffer, value.byteOffset, value.byteLength),
});
