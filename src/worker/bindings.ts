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

/** The bindings, secrets and vars of wrangler.toml. */
export interface Env {
  readonly DB?: D1Database;
  readonly SKILLNOTARY_MASTER_KEY?: string;
  readonly [name: string]: unknown;
}
