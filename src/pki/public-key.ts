import { toHex } from "../base/bytes.js";
import { SkillnotaryError } from "../base/errors.js";
import { type Algorithm, readAlgorithm } from "./algorithms.js";
import { decode } from "./asn1.js";
import { Tag } from "./der.js";
import { algorithmName, OID } from "./oids.js";

export type Curve = "P-256" | "P-384" | "P-521";

export interface PublicKey {
  readonly type: Curve | "Ed25519" | "RSA";
  readonly algorithm: Algorithm;
  /** The content of subjectPublicKey: a point, or an RSAPublicKey. */
  readonly key: Uint8Array;
  readonly bits: number;
  readonly exponent?: bigint;
}

const MAX_SPKI_BYTES = 4096;
export const CURVE_BYTES: Readonly<Record<Curve, number>> = { "P-256": 32, "P-384": 48, "P-521": 66 };
const CURVES: Readonly<Record<string, Curve>> = { [OID.p256]: "P-256", [OID.p384]: "P-384", [OID.p521]: "P-521" };

/** The y coordinates of the points of order 1, 2, 4 and 8, under which anyone can make a signature that verifies. */
const SMALL_ORDER =
  /^(?:0[01]0{62}|e[cde]f{60}[7f]f|0[01]0{60}80|26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc[08]5|c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03[7f]a)$/;

export function isUsableEd25519Key(key: Uint8Array): boolean {
  return key.length === 32 && !SMALL_ORDER.test(toHex(key));
}

function refuse(what: string): never {
  throw new SkillnotaryError(
    "unsupported",
    `${what} is weak or not supported. Use P-256, P-384, Ed25519 or RSA of 2048 to 8192 bits.`,
  );
}

/** The two fields of a SubjectPublicKeyInfo, whatever its algorithm. */
export function splitSpki(spki: Uint8Array): { algorithm: Algorithm; key: Uint8Array } {
  return decode(spki, "The public key", MAX_SPKI_BYTES).fields((fields) => ({
    algorithm: readAlgorithm(fields.next()),
    key: fields.next().bitString(),
  }));
}

function readRsaKey(algorithm: Algorithm, key: Uint8Array): PublicKey {
  if (algorithm.oid === OID.rsaEncryption) algorithm.parameters?.fail("an RSA key takes no parameters");
  const [modulus, exponentBytes] = decode(key, "The RSA key", MAX_SPKI_BYTES).fields(
    (fields) => [fields.next().unsigned(), fields.next().unsigned()] as const,
  );
  const bits = modulus.length * 8 - (Math.clz32(modulus[0] as number) - 24);
  if (bits < 2048 || bits > 8192) refuse(`An RSA key of ${bits} bits`);
  if ((modulus.at(-1) as number) % 2 === 0) refuse("An RSA key with an even modulus");
  const exponent = BigInt(`0x${toHex(exponentBytes)}`);
  if (exponent < 3n || exponent >= 2n ** 32n || exponent % 2n === 0n) refuse("An RSA key with this exponent");
  return { type: "RSA", algorithm, key, bits, exponent };
}

/** Reads a key that signatures may be checked with. Any other is `unsupported`, by name. */
export function parsePublicKey(spki: Uint8Array): PublicKey {
  const { algorithm, key } = splitSpki(spki);
  if (algorithm.oid === OID.ecPublicKey) {
    if (algorithm.parameters?.tag !== Tag.oid) refuse("An EC key with explicit curve parameters");
    const curve = algorithm.parameters.oid();
    const type = CURVES[curve] ?? refuse(`The curve ${algorithmName(curve)}`);
    if (key[0] !== 4 || key.length !== 1 + 2 * CURVE_BYTES[type]) refuse("An EC key that is not an uncompressed point");
    return { type, algorithm, key, bits: Number(type.slice(2)) };
  }
  if (algorithm.oid === OID.ed25519) {
    if (algorithm.der.length !== 7 || !isUsableEd25519Key(key)) refuse("An Ed25519 key of small order or odd form");
    return { type: "Ed25519", algorithm, key, bits: 255 };
  }
  if (algorithm.oid === OID.rsaEncryption || algorithm.oid === OID.rsaPss) return readRsaKey(algorithm, key);
  return refuse(`A key of type ${algorithmName(algorithm.oid)}`);
}
