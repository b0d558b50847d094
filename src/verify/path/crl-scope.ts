import { equalBytes } from "../../base/bytes.js";
import type { Certificate } from "../../pki/certificate.js";
import type { Crl, CrlEntry } from "../../pki/crl.js";
import { type DistributionPoint, REASON_FLAGS, type ReasonFlag } from "../../pki/extensions.js";
import type { GeneralName, Name } from "../../pki/name.js";

export const ALL_REASONS: readonly ReasonFlag[] = REASON_FLAGS.filter((reason) => reason !== "unused");

function hasName(names: readonly GeneralName[], { key }: Name): boolean {
  return names.some(({ kind, value }) => kind === "directory" && value === key);
}

/** RFC 5280 §6.3.3 (b) (1) and (2) (i). */
function serves({ issuer, scope }: Crl, point: DistributionPoint, certificate: Certificate): boolean {
  const fromIssuer = point.crlIssuer
    ? hasName(point.crlIssuer, issuer) && scope?.indirect
    : issuer.key === certificate.issuer.key;
  if (!fromIssuer) return false;
  const wanted = point.names ?? point.crlIssuer ?? [];
  return scope?.names?.some((a) => wanted.some((b) => a.kind === b.kind && a.value === b.value)) ?? true;
}

/** The reasons for which a CRL would list this certificate: none if it is out of the CRL's scope. */
export function reasonsCovered(crl: Crl, certificate: Certificate): ReasonFlag[] {
  const { scope } = crl;
  if (scope?.onlyAttributeCertificates || (certificate.isCa ? scope?.onlyUsers : scope?.onlyCas)) return [];
  // RFC 5280 §6.3.3, last paragraph: the issuer's name is a distribution point of every certificate.
  const implied: DistributionPoint = {
    names: [{ kind: "directory", value: certificate.issuer.key }],
    reasons: undefined,
    crlIssuer: undefined,
  };
  const points = [...certificate.distributionPoints, implied].filter((point) => serves(crl, point, certificate));
  return (scope?.reasons ?? ALL_REASONS).filter((reason) =>
    points.some(({ reasons }) => reasons?.includes(reason) ?? true),
  );
}

export function entriesFor(crl: Crl, { serial, issuer }: Certificate): CrlEntry[] {
  return crl.entries.filter(
    (entry) =>
      entry.serial === serial &&
      (entry.certificateIssuer ? hasName(entry.certificateIssuer, issuer) : crl.issuer.key === issuer.key),
  );
}

/** RFC 5280 §5.2.4. */
export function isDeltaOf(delta: Crl, base: Crl): boolean {
  if (delta.deltaBase === undefined || delta.number === undefined) return false;
  if (base.deltaBase !== undefined || base.number === undefined) return false;
  const sameScope =
    delta.scope && base.scope ? equalBytes(delta.scope.der, base.scope.der) : delta.scope === base.scope;
  return (
    sameScope && delta.issuer.key === base.issuer.key && delta.deltaBase <= base.number && base.number < delta.number
  );
}
