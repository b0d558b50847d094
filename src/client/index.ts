export type { AccountQuery, AccountRecord, Enrolment, EnrolRequest } from "../api/accounts.js";
export type {
  CertificateDetail,
  CertificateQuery,
  CertificateRecord,
  CertificateRevocation,
  IssuedCertificate,
  Reason,
} from "../api/certificates.js";
export type { Page } from "../api/common.js";
export type { Discovery } from "../api/discovery.js";
export type { EventQuery, EventRecord } from "../api/events.js";
export type { AuditQuery, AuditRecord, ProofType } from "../api/log.js";
export type { RevokedSignature } from "../api/signatures.js";
export type { IssuedToken, TokenQuery, TokenRecord, TokenRequest, TokenStatus } from "../api/tokens.js";
export { SkillnotaryError } from "../base/errors.js";
export { SkillnotaryClient } from "./client.js";
export type { LogClient } from "./log.js";
export { type ClientOptions, paged } from "./transport.js";
