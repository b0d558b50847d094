import type { Certificate } from "../../pki/certificate.js";

/** A constraint of a path that one of its certificates breaks. `reason` ends a sentence about that certificate. */
export interface Violation {
  readonly code: "untrusted" | "unsupported";
  readonly certificate: Certificate;
  readonly reason: string;
}
