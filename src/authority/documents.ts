import { utf8 } from "../base/bytes.js";
import { sha256Hex } from "../base/hash.js";

/** A public document, ready to serve. */
export interface PublicDocument {
  readonly body: Uint8Array;
  readonly etag: string;
}

export async function documentOf(content: Uint8Array | string): Promise<PublicDocument> {
  const body = typeof content === "string" ? utf8(content) : content;
  return { body, etag: `"${(await sha256Hex(body)).slice(0, 32)}"` };
}
