/** The parts of Cloudflare's interfaces that the Worker uses. Its full types clash with those of Node and the DOM. */

export interface D1Statement {
  bind(...values: readonly unknown[]): D1Statement;
  /** Rows as arrays, in which a BLOB is an array of numbers. */
  raw(): Promise<(string | number | null | number[] | ArrayBuffer)[][]>;
}

export interface D1Database {
  prepare(sql: string): D1Statement;
  /** One transaction: a statement that fails undoes them all. */
  batch(statements: D1Statement[]): Promise<{ meta: { changes: number } }[]>;
}

export interface R2Bucket {
  head(key: string): Promise<object | null>;
  get(key: string): Promise<{ arrayBuffer(): Promise<ArrayBuffer> } | null>;
  /** An object appears whole or not at all, and every later read sees it. */
  put(key: string, value: Uint8Array): Promise<unknown>;
}

/** The bindings, secrets and vars of wrangler.toml. */
export interface Env {
  readonly DB?: D1Database;
  readonly ARCHIVES?: R2Bucket;
  readonly SKILLNOTARY_MASTER_KEY?: string;
  readonly [name: string]: unknown;
}
