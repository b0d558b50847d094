import type { Element } from "./asn1.js";
import { asciiString, generalizedTime, implicit, integer, sequence, Tag, utf8String } from "./der.js";

const DOMAIN_METHODS = ["dns", "operator"] as const;

/** A domain that the publisher proved by DNS, or that the operator vouched for. */
export interface VerifiedDomain {
  readonly name: string;
  readonly verifiedAt: number;
  readonly method: (typeof DOMAIN_METHODS)[number];
}

/** The CI job that a short-lived certificate was issued to. */
export interface Provenance {
  readonly issuer: string;
  readonly repository: string;
  readonly workflow: string;
  readonly commit: string;
  readonly ref?: string | undefined;
  readonly environment?: string | undefined;
}

export function encodeDomain({ name, verifiedAt, method }: VerifiedDomain): Uint8Array {
  return sequence(
    asciiString(name),
    generalizedTime(verifiedAt),
    integer(DOMAIN_METHODS.indexOf(method), Tag.enumerated),
  );
}

export function readDomain(value: Element): VerifiedDomain {
  return value.fields((fields) => ({
    name: fields.next().ascii(),
    verifiedAt: fields.next().time(),
    method: DOMAIN_METHODS[fields.next().number(Tag.enumerated)] ?? value.fail("the domain's method is not known"),
  }));
}

export function encodeProvenance({ issuer, repository, workflow, commit, ref, environment }: Provenance): Uint8Array {
  return sequence(
    ...[issuer, repository, workflow, commit].map((text) => utf8String(text)),
    ...[ref, environment].map((text, number) => (text === undefined ? undefined : utf8String(text, implicit(number)))),
  );
}

export function readProvenance(value: Element): Provenance {
  return value.fields((fields) => {
    const text = (): string => fields.next().utf8();
    const required = { issuer: text(), repository: text(), workflow: text(), commit: text() };
    const [ref, environment] = [0, 1].map((number) => fields.optional(implicit(number))?.utf8(implicit(number)));
    return { ...required, ...(ref !== undefined && { ref }), ...(environment !== undefined && { environment }) };
  });
}
