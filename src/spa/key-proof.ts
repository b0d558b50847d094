import * as z from "zod/mini";
import type { JwsKind } from "./jws.js";

/** Shows that whoever registers a key holds it, and means it for this authority and this handle alone. */
export interface KeyProofClaims {
  /** The authority's issuer. */
  readonly aud: string;
  /** The publisher's handle. */
  readonly sub: string;
  /** The Ed25519 public key, which also signs the proof. */
  readonly x: string;
}

export const KEY_PROOF: JwsKind<KeyProofClaims> = {
  typ: "spa-key-proof+jwt",
  name: "key's proof of possession",
  claims: z.object({ aud: z.string(), sub: z.string(), x: z.string().check(z.regex(/^[\w-]{42}[AEIMQUYcgkosw048]$/)) }),
};
