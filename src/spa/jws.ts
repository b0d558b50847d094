import * as z from "zod/mini";
import { fromBase64Url, fromUtf8, toBase64Url, utf8 } from "../base/bytes.js";
import { SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import type { Signer } from "../pki/keys.js";
import { verifyEd25519 } from "../pki/signature.js";
import type { PublicJwk } from "./jwks.js";

/** One kind of signed JSON. The same key signs several kinds, and `typ` keeps one from passing for another. */
export interface JwsKind<Claims> {
  readonly typ: string;
  /** What messages call it. */
  readonly name: string;
  readonly claims: z.ZodMiniType<Claims>;
}

/** A well-formed compact JWS. Nothing in it is to be believed before `checkJws`. */
export interface Jws<Claims> {
  readonly kind: JwsKind<Claims>;
  readonly kid: string;
  readonly claims: Claims;
  /** `header.payload`, the text that the signature covers. */
  readonly signingInput: string;
  readonly signature: Uint8Array;
}

const headerSchema = z.looseObject({ alg: z.string(), typ: z.optional(z.string()), kid: z.optional(z.string()) });

function encodePart(value: unknown): string {
  return toBase64Url(utf8(JSON.stringify(value)));
}

export function signingInputOf<Claims>(kind: JwsKind<Claims>, kid: string, claims: Claims): string {
  return `${encodePart({ alg: "EdDSA", typ: kind.typ, kid })}.${encodePart(claims)}`;
}

export async function signJws(signingInput: string, signer: Signer): Promise<string> {
  return `${signingInput}.${toBase64Url(await signer.sign(utf8(signingInput)))}`;
}

function decodePart<T>(part: string, schema: z.ZodMiniType<T>, what: string): T {
  let value: unknown;
  try {
    value = JSON.parse(fromUtf8(fromBase64Url(part)));
  } catch (cause) {
    throw new SkillnotaryError("malformed", `${what} is not base64url-encoded JSON.`, { cause });
  }
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const field = parsed.error.issues[0]?.path.join(".");
  throw new SkillnotaryError("malformed", `${what} ${field ? `lacks a valid ${quote(field)}` : "is not an object"}.`);
}

export function parseJws<Claims>(kind: JwsKind<Claims>, text: string): Jws<Claims> {
  const [head, payload, signature, extra] = text.split(".", 4);
  if (head === undefined || payload === undefined || signature === undefined || extra !== undefined) {
    throw new SkillnotaryError("malformed", `The ${kind.name} is not a compact JWS of three parts.`);
  }
  const header = decodePart(head, headerSchema, `The ${kind.name}'s header`);
  if (header.alg !== "EdDSA") {
    throw new SkillnotaryError("unsupported", `The ${kind.name} has alg ${quote(header.alg)}; only EdDSA is accepted.`);
  }
  if (header.typ !== kind.typ) {
    throw new SkillnotaryError(
      "unsupported",
      `The ${kind.name} has typ ${quote(header.typ ?? "")}; only ${kind.typ} is accepted.`,
    );
  }
  // RFC 7515 §4.1.11: we implement no extension, so any critical one is fatal.
  if ("crit" in header) throw new SkillnotaryError("unsupported", `The ${kind.name} has a critical header extension.`);
  if (header.kid === undefined) throw new SkillnotaryError("malformed", `The ${kind.name}'s header has no "kid".`);
  return {
    kind,
    kid: header.kid,
    claims: decodePart(payload, kind.claims, `The ${kind.name}'s payload`),
    signingInput: `${head}.${payload}`,
    signature: fromBase64Url(signature),
  };
}

/** Checks the signature against keys that the caller already trusts, and gives the key that made it. */
export async function checkJws<Claims>(jws: Jws<Claims>, keys: readonly PublicJwk[]): Promise<PublicJwk> {
  const key = keys.find((candidate) => candidate.kid === jws.kid);
  if (!key) {
    throw new SkillnotaryError(
      "untrusted",
      `The ${jws.kind.name} is signed by key ${quote(jws.kid)}, which its issuer does not publish.`,
    );
  }
  if (!(await verifyEd25519(fromBase64Url(key.x), utf8(jws.signingInput), jws.signature))) {
    throw new SkillnotaryError("bad_signature", `The ${jws.kind.name}'s signature does not match its content.`);
  }
  return key;
}
