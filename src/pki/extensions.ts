import type { Element } from "./asn1.js";
import { explicit, implicit, octetString, sequence, Tag, TRUE, tagged } from "./der.js";
import { encodeUri, type GeneralName, readGeneralName, readGeneralNames, readRelativeName } from "./name.js";
import { OID, type OidName, oidOf } from "./oids.js";

interface Extension {
  readonly oid: string;
  readonly critical: boolean;
  readonly value: Element;
  taken: boolean;
}

/** The extensions of a certificate, CRL, CRL entry or OCSP message. It keeps track of those that nobody has read. */
export class Extensions {
  readonly #all: Extension[] = [];

  constructor(list: Element | undefined, tag: number = Tag.sequence) {
    for (const item of list?.items(tag, 64) ?? []) {
      const fields = item.items(Tag.sequence, 3);
      if (fields.length < 2) item.fail("a field is missing");
      const oid = (fields[0] as Element).oid();
      if (this.#find(oid)) item.fail(`the extension ${oid} appears twice`);
      const critical = fields.length === 3 && (fields[1] as Element).boolean();
      const value = (fields[fields.length - 1] as Element).expect(Tag.octetString);
      this.#all.push({ oid, critical, value, taken: false });
    }
  }

  /** Plain loops, here and below, since a CRL has these for each of its entries. */
  #find(oid: string): Extension | undefined {
    for (const extension of this.#all) if (extension.oid === oid) return extension;
    return undefined;
  }

  /** The extension's OCTET STRING. From here on the extension counts as understood. */
  takeRaw(name: OidName): Element | undefined {
    const found = this.#find(OID[name]);
    if (found) found.taken = true;
    return found?.value;
  }

  take<T>(name: OidName, read: (value: Element) => T): T | undefined {
    const value = this.takeRaw(name);
    return value && read(value.embedded());
  }

  isCritical(name: OidName): boolean {
    return this.#find(OID[name])?.critical ?? false;
  }

  unknownCritical(): string[] {
    const oids: string[] = [];
    for (const { oid, critical, taken } of this.#all) if (critical && !taken) oids.push(oid);
    return oids;
  }
}

export function encodeExtension(name: OidName, value: Uint8Array, critical = false): Uint8Array {
  return sequence(oidOf(name), critical ? TRUE : undefined, octetString(value));
}

/** ReasonFlags, RFC 5280 §4.2.1.13, whose bits are not the numbers of the reason codes. */
export const REASON_FLAGS = [
  "unused",
  "keyCompromise",
  "cACompromise",
  "affiliationChanged",
  "superseded",
  "cessationOfOperation",
  "certificateHold",
  "privilegeWithdrawn",
  "aACompromise",
] as const;

export type ReasonFlag = (typeof REASON_FLAGS)[number];

export interface DistributionPoint {
  /** A name relative to the CRL's issuer is given in full. */
  readonly names: readonly GeneralName[] | undefined;
  readonly reasons: readonly ReasonFlag[] | undefined;
  readonly crlIssuer: readonly GeneralName[] | undefined;
}

/** A DistributionPointName under its `[0]`. `issuerKey` is the key of the name that a relative one extends. */
export function readPointNames(element: Element, issuerKey: string): GeneralName[] {
  const choice = element.inner();
  if (choice.tag === tagged(0)) return readGeneralNames(choice, tagged(0));
  return [{ kind: "directory", value: issuerKey + readRelativeName(choice.expect(tagged(1))) }];
}

export function encodePointName(url: string): Uint8Array {
  return explicit(0, explicit(0, encodeUri(url)));
}

export function readDistributionPoints(value: Element, issuerKey: string): DistributionPoint[] {
  return value.someItems(Tag.sequence, 32).map((point) =>
    point.fields((fields) => {
      const name = fields.optional(tagged(0));
      const reasons = fields.optional(implicit(1))?.flags(REASON_FLAGS, implicit(1));
      const issuerField = fields.optional(tagged(2));
      const crlIssuer = issuerField && readGeneralNames(issuerField, tagged(2));
      const base = crlIssuer?.find(({ kind }) => kind === "directory")?.value ?? issuerKey;
      return { names: name && readPointNames(name, base), reasons, crlIssuer };
    }),
  );
}

export function readAuthorityKeyId(value: Element): Uint8Array | undefined {
  return value.fields((fields) => {
    const keyId = fields.optional(implicit(0))?.content;
    fields.optional(tagged(1));
    fields.optional(implicit(2));
    return keyId;
  });
}

export interface NameConstraints {
  readonly permitted: readonly GeneralName[];
  readonly excluded: readonly GeneralName[];
  /** Whether a subtree has a minimum or maximum, which RFC 5280 §4.2.1.10 forbids. */
  readonly hasBounds: boolean;
}

export function readNameConstraints(value: Element): NameConstraints {
  let hasBounds = false;
  const subtrees = (list: Element | undefined): GeneralName[] =>
    (list?.someItems(list.tag) ?? []).map((subtree) =>
      subtree.fields((fields) => {
        const base = readGeneralName(fields.next());
        if (fields.optional(implicit(0))?.number(implicit(0))) hasBounds = true;
        if (fields.optional(implicit(1))) hasBounds = true;
        return base;
      }),
    );
  return value.fields((fields) => {
    const permitted = subtrees(fields.optional(tagged(0)));
    const excluded = subtrees(fields.optional(tagged(1)));
    return { permitted, excluded, hasBounds };
  });
}

/** The four extensions that drive RFC 5280's policy algorithm. */
export interface Policies {
  readonly identifiers: readonly string[] | undefined;
  readonly mappings: readonly { readonly from: string; readonly to: string }[];
  readonly requireExplicit: number | undefined;
  readonly inhibitMapping: number | undefined;
  readonly inhibitAny: number | undefined;
}

export function readPolicies(extensions: Extensions): Policies {
  const identifiers = extensions.take("certificatePolicies", (value) =>
    value.someItems(Tag.sequence, 256).map((policy) =>
      policy.fields((fields) => {
        const oid = fields.next().oid();
        // Qualifiers are notices for people, and change no result.
        fields.optional(Tag.sequence);
        return oid;
      }),
    ),
  );
  const mappings = extensions.take("policyMappings", (value) =>
    value
      .someItems(Tag.sequence, 256)
      .map((pair) => pair.fields((fields) => ({ from: fields.next().oid(), to: fields.next().oid() }))),
  );
  const constraints = extensions.take("policyConstraints", (value) =>
    value.fields((fields) => [0, 1].map((number) => fields.optional(implicit(number))?.number(implicit(number)))),
  );
  const inhibitAny = extensions.take("inhibitAnyPolicy", (value) => value.number());
  return {
    identifiers,
    mappings: mappings ?? [],
    requireExplicit: constraints?.[0],
    inhibitMapping: constraints?.[1],
    inhibitAny,
  };
}
