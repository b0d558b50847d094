import * as z from "zod/mini";

export const DISCOVERY_PATH = "/.well-known/skillnotary.json";
export const JWKS_PATH = "/.well-known/jwks.json";
export const BLOCK_LIST_PATH = "/v1/blocklist";
export const ROOT_PATH = "/v1/ca/root.pem";

/** Where an authority keeps everything that a client or verifier needs. */
export interface Discovery {
  readonly issuer: string;
  /** SHA-256 of the current root certificate's DER, in hexadecimal. */
  readonly root_fingerprint: string;
  readonly root_url: string;
  readonly jwks_uri: string;
  readonly timestamp_url: string;
  readonly ocsp_url: string;
  readonly blocklist_url: string;
  /** Every CRL that a certificate of this authority can name. */
  readonly crls: readonly string[];
  /** Every CA certificate, past and present, in PEM. None is trusted for being here. */
  readonly ca_certificates: readonly string[];
  readonly log_url: string;
  /** The signed-note verifier key of the log's checkpoints. */
  readonly log_key: string;
  /** `log_key` and the retired keys whose checkpoints still count. */
  readonly log_keys: readonly string[];
}

export const discoverySchema: z.ZodMiniType<Discovery> = z.object({
  issuer: z.string(),
  root_fingerprint: z.string(),
  root_url: z.string(),
  jwks_uri: z.string(),
  timestamp_url: z.string(),
  ocsp_url: z.string(),
  blocklist_url: z.string(),
  crls: z.array(z.string()),
  ca_certificates: z.array(z.string()),
  log_url: z.string(),
  log_key: z.string(),
  log_keys: z.array(z.string()),
});
