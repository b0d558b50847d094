import { createPrivateKey } from "node:crypto";
import { readFile } from "node:fs/promises";
import { unavailable } from "../authority/refusals.js";
import { decodeText, quote } from "../base/text.js";
import { importSigner, type Signer } from "../pki/keys.js";
import type { KeyRow } from "../store/keys.js";
import type { Layout } from "./layout.js";

async function readKeyFile(path: string): Promise<string | undefined> {
  try {
    return decodeText(await readFile(path), quote(path));
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw unavailable("key_unavailable", "A key file of the authority cannot be read.", cause);
  }
}

export async function readMasterKeyFile(layout: Layout): Promise<string> {
  const text = await readKeyFile(layout.masterKey);
  if (text !== undefined) return text;
  throw unavailable("wrong_master_key", "keys/master.key is missing. Put back the one that belongs to this database.");
}

/** The root's signer, unless its key has been taken offline. */
export async function rootSigner(layout: Layout, key: KeyRow): Promise<Signer | undefined> {
  const pem = key.purpose === "root" ? await readKeyFile(layout.rootKey) : undefined;
  if (pem === undefined) return undefined;
  try {
    return await importSigner(createPrivateKey(pem).export({ type: "pkcs8", format: "der" }), key.spki);
  } catch (cause) {
    throw unavailable(
      "key_mismatch",
      "keys/root.key is not this authority's root key. Put back the right one, or remove it.",
      cause,
    );
  }
}
