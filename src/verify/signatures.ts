import { decodeText, quote } from "../base/text.js";
import { OID } from "../pki/oids.js";
import { type Changes, withoutExtras } from "../skill/compare.js";
import { findEmbeddedToken } from "../skill/embedded-token.js";
import { embeddedManifest } from "../skill/identify.js";
import type { Manifest } from "../skill/manifest.js";
import { checkCmsSignature, openSignatureFile, type SignatureFile } from "./cms-signature.js";
import { checkCoverage } from "./content.js";
import { vettingGap } from "./demands.js";
import type { Outcome, PublisherSignature } from "./outcome.js";
import { demandsVetting } from "./policy.js";
import type { Check } from "./run.js";
import type { Subject } from "./subject.js";
import { checkToken, type Token } from "./token-signature.js";
import { approvableIds, approvalsHeld, approvalsIn, approvalsInFile, type Vetted } from "./vetting.js";

/** What came of all the signatures that a skill has. */
export interface Signed {
  /** There is a signature, or something in the place of one, whether or not it holds. */
  readonly isSigned: boolean;
  readonly file: SignatureFile | undefined;
  readonly publishers: readonly PublisherSignature[];
  /** The files that are vouched for: by a publisher, where one signed. */
  readonly covered: Manifest | undefined;
  readonly changes: Changes | undefined;
}

async function tokensOf({ findings }: Check, { view, tree, token }: Subject): Promise<(Token | undefined)[]> {
  const tokens: (Token | undefined)[] = [];
  if (token) {
    const text = await findings.check("signature", () => decodeText(token.bytes, token.path).trim());
    tokens.push(text === undefined ? undefined : { format: "spa", text, tree });
  }
  try {
    const embedded = view.skillMd && (await findEmbeddedToken(view.skillMd.bytes));
    if (embedded)
      tokens.push({ format: "embedded", text: embedded.token, tree: await embeddedManifest(tree, embedded.without) });
  } catch (error) {
    tokens.push(await findings.check("signature", () => Promise.reject<Token>(error)));
  }
  return tokens;
}

/** Every signature that is present must hold, be trusted and unrevoked, and be over these files. */
export async function checkSignatures(check: Check, subject: Subject): Promise<Signed> {
  const { findings } = check;
  const { cms } = subject;
  const file = cms && (await findings.check("signature", () => openSignatureFile(subject, cms.bytes, cms.path)));
  const first = file && (await checkCmsSignature(check, subject, file));
  const outcomes: Outcome[] = first ? [first] : [];
  const tokens = await tokensOf(check, subject);
  for (const token of tokens) if (token) outcomes.push(await checkToken(check, subject, token, first));

  const publishers = outcomes.flatMap(({ signature }) => signature ?? []);
  const [one, ...others] = publishers.map(({ summary }) => summary.publisher);
  for (const other of others.filter(({ handle, issuer }) => handle !== one?.handle || issuer !== one.issuer)) {
    findings.warn(`The skill is also signed by another publisher, ${quote(other.handle)} at ${other.issuer}.`);
  }
  const { covered } = outcomes.find(({ signature }) => signature) ?? first ?? {};
  const changes = outcomes.find((outcome) => outcome.changes)?.changes;
  if (covered && findings.ran("content").size === 0) checkCoverage(check, subject, covered);
  return { isSigned: cms !== undefined || tokens.length > 0, file, publishers, covered, changes };
}

/** The approvals that stand for exactly these files: in `skill.sig`, delivered beside it, or held by an authority. */
export async function checkApprovals(check: Check, subject: Subject, signed: Signed): Promise<Vetted[]> {
  const { findings, policy, options } = check;
  const { file, publishers, covered } = signed;
  const delivered = options.countersignatures ?? [];
  // With the signature itself in doubt, what was said of it does not matter, and must cause no fetch.
  if (signed.isSigned && (!covered || (publishers.length === 0 && !file?.isAttestation))) return [];
  let known: Promise<string[]> | undefined;
  const ids = (): Promise<string[]> => {
    known ??= approvableIds(check, subject, covered);
    return known;
  };
  const found: Vetted[] = [];
  if (file && hasApprovals(file))
    found.push(...((await findings.check("vetting", async () => approvalsIn(check, file, await ids()))) ?? []));
  for (const bytes of delivered) found.push(...(await approvalsInFile(check, subject, bytes, await ids())));
  const lacks =
    demandsVetting(policy) &&
    vettingGap(
      policy,
      found.map(({ approval }) => approval),
    );
  if (lacks && !subject.cms && publishers.length > 0) found.push(...(await approvalsHeld(check, subject, await ids())));

  if (publishers.length === 0 && (signed.isSigned || delivered.length > 0) && findings.errors.length === 0) {
    if (found.length === 0)
      findings.fail("vetting", "revoked", "The skill's only signature is an approval that no longer stands.");
    else
      findings.warn(
        "No publisher signed this skill. A marketplace approved these files, which says nothing of who wrote them.",
      );
    if (!signed.isSigned)
      checkCoverage(check, subject, (await withoutExtras(subject.tree, policy.allow_extra ?? [])).manifest);
  }
  return found.filter(({ loggable }, at) => found.findIndex((other) => other.loggable.id === loggable.id) === at);
}

function hasApprovals({ isAttestation, signerInfo }: SignatureFile): boolean {
  return isAttestation || signerInfo.unsignedAttributes.some(({ oid }) => oid === OID.countersignature);
}
