import { join, resolve } from "node:path";

/** Where an authority keeps its files under its folder. */
export interface Layout {
  readonly dir: string;
  readonly keys: string;
  readonly data: string;
  readonly database: string;
  readonly archives: string;
  readonly masterKey: string;
  readonly rootKey: string;
  readonly rootCertificate: string;
  readonly operatorToken: string;
}

export function layoutOf(folder: string): Layout {
  const dir = resolve(folder);
  const keys = join(dir, "keys");
  const data = join(dir, "data");
  return {
    dir,
    keys,
    data,
    database: join(data, "skillnotary.db"),
    archives: join(data, "archives"),
    masterKey: join(keys, "master.key"),
    rootKey: join(keys, "root.key"),
    rootCertificate: join(keys, "root.pem"),
    operatorToken: join(keys, "operator.token"),
  };
}
