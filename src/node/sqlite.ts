import Database from "better-sqlite3";
import { BoundedMap } from "../base/bounded-map.js";
import { type Driver, type SqlValue, type Statement, storageUnavailable } from "../store/driver.js";

export type Connection = Database.Database;

interface Pending {
  readonly statements: readonly Statement[];
  resolve(changes: number[]): void;
  reject(error: unknown): void;
}

const BUSY_TIMEOUT_MS = 5000;

const PASSING_FAULTS: readonly (readonly [RegExp, string])[] = [
  [/^SQLITE_FULL/, "the disk is full"],
  [/^SQLITE_(?:BUSY|LOCKED|PROTOCOL)/, "it is busy"],
  [/^SQLITE_(?:IOERR|CANTOPEN|READONLY|NOMEM)/, "it cannot be read or written"],
];

function passingFault(error: unknown): Error | undefined {
  const code = error instanceof Database.SqliteError ? error.code : "";
  const why = PASSING_FAULTS.find(([pattern]) => pattern.test(code))?.[1];
  return why === undefined ? undefined : storageUnavailable(why, error);
}

/** Opens a database that several processes may share, and whose commits survive a power cut. */
export function connect(path: string, options: { readonly mustExist?: boolean } = {}): Connection {
  const connection = new Database(path, { timeout: BUSY_TIMEOUT_MS, fileMustExist: options.mustExist ?? false });
  try {
    connection.pragma("journal_mode = WAL");
    connection.pragma("synchronous = FULL");
    // Else a key that was erased, or sealed anew, would stay readable in its page.
    connection.pragma("secure_delete = ON");
    // On macOS a plain fsync stops at the drive's cache.
    connection.pragma("fullfsync = ON");
  } catch (error) {
    connection.close();
    throw error;
  }
  return connection;
}

/** For a short piece of work on a database that exists. */
export function withConnection<Result>(path: string, work: (connection: Connection) => Result): Result {
  const connection = connect(path, { mustExist: true });
  try {
    return work(connection);
  } finally {
    connection.close();
  }
}

/**
 * Batches that arrive together share one transaction and so one sync to disk. Each has a savepoint of its own, so
 * one that fails undoes only itself.
 */
export class SqliteDriver implements Driver {
  readonly #connection: Connection;
  readonly #statements = new BoundedMap<string, Database.Statement<unknown[]>>(500);
  #pending: Pending[] = [];

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async query({ sql, params }: Statement): Promise<SqlValue[][]> {
    try {
      return this.#prepare(sql).all(params) as SqlValue[][];
    } catch (error) {
      throw passingFault(error) ?? error;
    }
  }

  commit(statements: readonly Statement[]): Promise<number[]> {
    return new Promise((resolve, reject) => {
      if (this.#pending.push({ statements, resolve, reject }) === 1) setImmediate(() => this.#flush());
    });
  }

  /** Commits what is waiting first. */
  close(): void {
    this.#flush();
    this.#connection.close();
  }

  #prepare(sql: string): Database.Statement<unknown[]> {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.#connection.prepare(sql);
      if (statement.reader) statement.raw();
      this.#statements.set(sql, statement);
    }
    return statement;
  }

  #run(sql: string, params: readonly SqlValue[] = []): number {
    return this.#prepare(sql).run(params).changes;
  }

  /** Gives what settles the batch once the group is durable. A fault of the database fails the whole group. */
  #apply({ statements, resolve, reject }: Pending): () => void {
    this.#run("savepoint batch");
    try {
      const changes = statements.map(({ sql, params }) => this.#run(sql, params));
      this.#run("release batch");
      return () => resolve(changes);
    } catch (error) {
      if (passingFault(error) || !this.#connection.inTransaction) throw error;
      this.#run("rollback to batch");
      this.#run("release batch");
      return () => reject(error);
    }
  }

  #flush(): void {
    const group = this.#pending;
    if (group.length === 0) return;
    this.#pending = [];
    try {
      this.#run("begin immediate");
      const outcomes = group.map((batch) => this.#apply(batch));
      this.#run("commit");
      for (const settle of outcomes) settle();
    } catch (error) {
      for (const { reject } of group) reject(passingFault(error) ?? error);
      // If even this fails the process must end: reads would see rows that were never committed.
      if (this.#connection.inTransaction) this.#connection.exec("rollback");
    }
  }
}
