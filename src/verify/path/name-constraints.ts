import { fromHex } from "../../base/bytes.js";
import { quote } from "../../base/text.js";
import { type Certificate, isSelfIssued } from "../../pki/certificate.js";
import type { NameConstraints } from "../../pki/extensions.js";
import type { GeneralName } from "../../pki/name.js";
import { OID } from "../../pki/oids.js";
import type { Violation } from "./violation.js";

/** Whether a name is in a subtree. `excluding` asks whether any name that it stands for could be. */
type Matcher = (base: string, excluding: boolean) => boolean;

const MAX_COMPARISONS = 65_536;
const HOST = /^[a-z0-9_-]+(?:\.[a-z0-9_-]+)*$/;

const canonical = (host: string): string => host.toLowerCase().replace(/\.$/, "");

/** For mail and URIs: `.example.com` is every host under it, and `example.com` that host alone. */
function hostIn(host: string, base: string): boolean {
  return base === "" || (base.startsWith(".") ? host.endsWith(canonical(base)) : host === canonical(base));
}

function dnsMatcher(value: string): Matcher | undefined {
  const host = canonical(value);
  const wildcard = host.startsWith("*.");
  if (!HOST.test(wildcard ? host.slice(2) : host)) return undefined;
  return (base, excluding) =>
    hostIn(host, base) ||
    hostIn(host, `.${base}`) ||
    (excluding && wildcard && canonical(base).replace(/^[^.]+/, "*") === host);
}

function emailMatcher(value: string): Matcher | undefined {
  const [local, domain, extra] = value.split("@");
  const host = canonical(domain ?? "");
  if (!local || local.includes('"') || extra !== undefined || !HOST.test(host)) return undefined;
  return (base) => {
    const at = base.lastIndexOf("@");
    return (at <= 0 || base.slice(0, at) === local) && hostIn(host, base.slice(at + 1));
  };
}

/** RFC 5280 §4.2.1.10: a URI with no host name, or with an IP address for one, meets no constraint. */
function uriMatcher(value: string): Matcher | undefined {
  const authority = /^[a-z][a-z0-9+.-]*:\/\/(?:[^/?#@\\]*@)?([^/?#:]*)(?::\d*)?(?:[/?#]|$)/i.exec(value);
  const host = canonical(authority?.[1] ?? "");
  if (!HOST.test(host) || /(?:^|\.)(?:\d+|0x[0-9a-f]*)$/.test(host)) return undefined;
  return (base) => hostIn(host, base);
}

function ipMatcher(value: string): Matcher | undefined {
  const address = fromHex(value);
  if (address.length !== 4 && address.length !== 16) return undefined;
  return (base, excluding) => {
    const range = fromHex(base);
    // A range of neither family's size cannot be read, so it permits nothing and excludes everything.
    if (range.length !== 2 * address.length) return excluding && range.length !== 8 && range.length !== 32;
    return address.every((byte, i) => ((byte ^ (range[i] as number)) & (range[address.length + i] as number)) === 0);
  };
}

/** Each gives undefined for a name that is not well formed. */
const MATCHERS: Partial<Record<GeneralName["kind"], (value: string) => Matcher | undefined>> = {
  directory: (value) => (base) => value.startsWith(base),
  dns: dnsMatcher,
  email: emailMatcher,
  uri: uriMatcher,
  ip: ipMatcher,
};

function namesOf({ subject, altNames }: Certificate): GeneralName[] {
  const names = [...altNames];
  if (subject.key) names.push({ kind: "directory", value: subject.key });
  for (const { oid, value } of subject.attributes) if (oid === OID.emailAddress) names.push({ kind: "email", value });
  return names;
}

function violationOf(certificate: Certificate, constraints: NameConstraints): Violation | undefined {
  const names = namesOf(certificate);
  if (names.length * (constraints.permitted.length + constraints.excluded.length) > MAX_COMPARISONS) {
    const reason = `has names and name constraints that need more than the limit of ${MAX_COMPARISONS} comparisons`;
    return { code: "unsupported", certificate, reason };
  }
  for (const { kind, value } of names) {
    const permitted = constraints.permitted.filter((base) => base.kind === kind);
    const excluded = constraints.excluded.filter((base) => base.kind === kind);
    if (permitted.length + excluded.length === 0) continue;
    const matcherOf = MATCHERS[kind];
    if (!matcherOf) {
      return {
        code: "unsupported",
        certificate,
        reason: `is under a constraint on ${kind} names, which is not supported`,
      };
    }
    const within = matcherOf(value);
    const allowed =
      within &&
      (permitted.length === 0 || permitted.some((base) => within(base.value, false))) &&
      !excluded.some((base) => within(base.value, true));
    if (!allowed) {
      const name = kind === "directory" ? "a distinguished name" : `the ${kind} name ${quote(value, 120)}`;
      return { code: "untrusted", certificate, reason: `has ${name} that a CA's name constraints do not allow` };
    }
  }
  return undefined;
}

/** RFC 5280 §6.1.3 (b) and (c). Meeting each CA's subtrees in turn is meeting their intersection. */
export function nameViolation(path: readonly Certificate[]): Violation | undefined {
  for (const [above, { nameConstraints }] of path.entries()) {
    if (!nameConstraints) continue;
    for (const [index, certificate] of path.slice(0, above).entries()) {
      const violation = index > 0 && isSelfIssued(certificate) ? undefined : violationOf(certificate, nameConstraints);
      if (violation) return violation;
    }
  }
  return undefined;
}
