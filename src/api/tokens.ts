import * as z from "zod/mini";
import { SPA_DIGEST } from "../spa/token.js";
import { REVOCATION_REASONS } from "./certificates.js";
import { handleSchema, lineOf, manifestSchema, paging, standingSchema, versionSchema } from "./common.js";

/** Other fields are ignored: the publisher block comes from the authority's records. */
export const tokenRequest = z.object({
  skill_name: lineOf(200),
  skill_version: versionSchema,
  skill_digest: z.string().check(z.regex(SPA_DIGEST, 'must be "sha256-" and 43 characters of unpadded base64url')),
  /** The files behind the digest, kept so that a verifier can say what changed. */
  manifest: z.optional(manifestSchema),
});
export type TokenRequest = z.input<typeof tokenRequest>;

export const issuedToken = z.object({ token: z.string(), jti: z.string(), expires_at: z.string() });
export type IssuedToken = z.infer<typeof issuedToken>;

export const registrationRequest = z.extend(tokenRequest, {
  /** The `kid` of the publisher's own key that will sign. */
  key_id: z.string().check(z.maxLength(100)),
});
export type RegistrationRequest = z.input<typeof registrationRequest>;

export const registeredToken = z.object({
  /** The token's `header.payload`, for the publisher to sign. */
  signing_input: z.string(),
  jti: z.string(),
  expires_at: z.string(),
});
export type RegisteredToken = z.infer<typeof registeredToken>;

export const tokenRecord = z.object({
  jti: z.string(),
  publisher: z.string(),
  status: standingSchema,
  skill_name: z.string(),
  skill_version: z.nullable(z.string()),
  skill_digest: z.string(),
  issued_at: z.string(),
  expires_at: z.string(),
  revoked_at: z.nullable(z.string()),
  reason: z.nullable(z.string()),
});
export type TokenRecord = z.infer<typeof tokenRecord>;

export const tokenStatus = z.object({
  revoked: z.boolean(),
  jti: z.string(),
  expires_at: z.string(),
  revoked_at: z.optional(z.string()),
  reason: z.optional(z.string()),
});
export type TokenStatus = z.infer<typeof tokenStatus>;

export const tokenQuery = z.strictObject({
  ...paging,
  publisher: z.optional(handleSchema),
  skill_name: z.optional(lineOf(200)),
  status: z.optional(standingSchema),
});
export type TokenQuery = z.input<typeof tokenQuery>;

export const tokenRevocation = z.strictObject({ reason: z.optional(z.enum(REVOCATION_REASONS)) });
export type TokenRevocation = z.input<typeof tokenRevocation>;
