import { concat, toHex, utf8 } from "./bytes.js";
import { nodeCrypto, webBytes } from "./platform.js";

export type HashName = "SHA-1" | "SHA-256" | "SHA-384" | "SHA-512";

const NODE_NAMES: Readonly<Record<HashName, string>> = {
  "SHA-1": "sha1",
  "SHA-256": "sha256",
  "SHA-384": "sha384",
  "SHA-512": "sha512",
};

/** Text is hashed as UTF-8. */
export async function digest(name: HashName, data: Uint8Array | string): Promise<Uint8Array> {
  if (nodeCrypto) {
    const hash = nodeCrypto.hash(NODE_NAMES[name], data, "buffer");
    return new Uint8Array(hash.buffer, hash.byteOffset, hash.byteLength);
  }
  return new Uint8Array(await crypto.subtle.digest(name, webBytes(typeof data === "string" ? utf8(data) : data)));
}

export function sha256(data: Uint8Array | string): Promise<Uint8Array> {
  return digest("SHA-256", data);
}

export async function sha256Hex(data: Uint8Array | string): Promise<string> {
  return nodeCrypto ? nodeCrypto.hash("sha256", data, "hex") : toHex(await sha256(data));
}

export interface Hasher {
  /** The chunk may be reused once this returns. */
  update(chunk: Uint8Array): void;
  hex(): Promise<string>;
}

/** SHA-256 of a stream. Web Crypto cannot hash in pieces, so off Node the input is held until `hex`. */
export function createSha256(): Hasher {
  if (nodeCrypto) {
    const hash = nodeCrypto.createHash("sha256");
    return { update: (chunk) => void hash.update(chunk), hex: async () => hash.digest("hex") };
  }
  const parts: Uint8Array[] = [];
  return { update: (chunk) => void parts.push(chunk.slice()), hex: () => sha256Hex(concat(parts)) };
}
