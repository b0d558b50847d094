import { type Certificate, isSelfIssued } from "../../pki/certificate.js";
import type { Policies } from "../../pki/extensions.js";
import { OID } from "../../pki/oids.js";
import type { Violation } from "./violation.js";

const ANY = OID.anyPolicy;

/** RFC 5280 §6.1.3 (d) and (e): the policies that hold at a certificate, given those expected of it. */
function validPolicies(
  expected: ReadonlySet<string>,
  { identifiers = [] }: Policies,
  anyAllowed: boolean,
): Set<string> {
  const named = identifiers.filter((oid) => oid !== ANY && (expected.has(oid) || expected.has(ANY)));
  return new Set(anyAllowed && identifiers.includes(ANY) ? [...named, ...expected] : named);
}

/** RFC 5280 §6.1.4 (b): the policies expected of the next certificate. */
function mapPolicies(valid: ReadonlySet<string>, { mappings }: Policies, mappingAllowed: boolean): Set<string> {
  const expected = new Set(valid);
  for (const { from } of mappings) expected.delete(from);
  for (const { from, to } of mappings) if (mappingAllowed && (valid.has(from) || valid.has(ANY))) expected.add(to);
  return expected;
}

/**
 * RFC 5280's policy algorithm, with any policy acceptable. All that then matters is whether the policy tree is
 * empty, so only its last level is kept, and mappings cannot make it grow exponentially (RFC 9618).
 */
export function policyViolation(path: readonly Certificate[]): Violation | undefined {
  const [root, ...below] = path.toReversed() as [Certificate, ...Certificate[]];
  let explicit = root.policies.requireExplicit ?? Infinity;
  let mapping = root.policies.inhibitMapping ?? Infinity;
  let any = root.policies.inhibitAny ?? Infinity;
  let expected = new Set<string>([ANY]);
  for (const certificate of below) {
    const { policies } = certificate;
    const isLast = certificate === path[0];
    const counts = isLast || !isSelfIssued(certificate);
    const valid = validPolicies(expected, policies, any > 0 || !counts);
    if (isLast) explicit = policies.requireExplicit === 0 ? 0 : explicit - 1;
    if (explicit <= 0 && valid.size === 0) {
      return {
        code: "untrusted",
        certificate,
        reason: "has no certificate policy that its CAs allow, and one is required",
      };
    }
    if (isLast) break;
    if (policies.mappings.some(({ from, to }) => from === ANY || to === ANY)) {
      return { code: "untrusted", certificate, reason: "maps a policy to or from anyPolicy" };
    }
    expected = mapPolicies(valid, policies, mapping > 0);
    const step = counts ? 1 : 0;
    explicit = Math.min(explicit - step, policies.requireExplicit ?? Infinity);
    mapping = Math.min(mapping - step, policies.inhibitMapping ?? Infinity);
    any = Math.min(any - step, policies.inhibitAny ?? Infinity);
  }
  return undefined;
}
