import { concat, equalBytes } from "../base/bytes.js";
import { sha256 } from "../base/hash.js";

// RFC 6962 §2.1. Sizes go up to 2^53, so nothing here uses JavaScript's 32-bit operators.

export const HASH_BYTES = 32;

export interface TreeHead {
  readonly size: number;
  readonly root: Uint8Array;
}

/** The leaves from `start` up to, and not including, `end`. */
export type Range = readonly [start: number, end: number];

const LEAF_PREFIX = Uint8Array.of(0);
const NODE_PREFIX = Uint8Array.of(1);

export function leafHash(entry: Uint8Array): Promise<Uint8Array> {
  return sha256(concat([LEAF_PREFIX, entry]));
}

export function nodeHash(left: Uint8Array, right: Uint8Array): Promise<Uint8Array> {
  return sha256(concat([NODE_PREFIX, left, right]));
}

export function emptyRoot(): Promise<Uint8Array> {
  return sha256("");
}

/** The size of the left subtree: the largest power of two below `size`. */
export function leftSize(size: number): number {
  let left = 1;
  while (left * 2 < size) left *= 2;
  return left;
}

/** The hash over one or more sibling hashes that lie end to end. */
export async function hashOfRow(row: Uint8Array): Promise<Uint8Array> {
  if (row.length <= HASH_BYTES) return row;
  const cut = leftSize(row.length / HASH_BYTES) * HASH_BYTES;
  return nodeHash(await hashOfRow(row.subarray(0, cut)), await hashOfRow(row.subarray(cut)));
}

/** Walks from the root towards leaf `index` until `arrived`, and gives the siblings passed, lowest first. */
function descend(index: number, size: number, arrived: (range: Range) => boolean): { at: Range; siblings: Range[] } {
  const siblings: Range[] = [];
  let [start, end] = [0, size];
  while (!arrived([start, end])) {
    const middle = start + leftSize(end - start);
    siblings.unshift(index < middle ? [middle, end] : [start, middle]);
    if (index < middle) end = middle;
    else start = middle;
  }
  return { at: [start, end], siblings };
}

/** The subtrees whose hashes are the audit path of a leaf (§2.1.1). */
export function inclusionRanges(index: number, size: number): Range[] {
  if (!(index >= 0 && index < size)) throw new RangeError(`A tree of ${size} has no leaf ${index}.`);
  return descend(index, size, ([start, end]) => end - start === 1).siblings;
}

/** The subtrees whose hashes prove that the tree of `size` extends that of `oldSize` (§2.1.2). */
export function consistencyRanges(oldSize: number, size: number): Range[] {
  if (oldSize > size) throw new RangeError(`A tree of ${size} cannot extend one of ${oldSize}.`);
  if (oldSize === 0) return [];
  const { at, siblings } = descend(oldSize - 1, size, ([, end]) => end === oldSize);
  // A subtree that starts at 0 is the old tree, whose hash the verifier has.
  return at[0] === 0 ? siblings : [at, ...siblings];
}

function fits(proof: readonly Uint8Array[], ranges: readonly Range[]): boolean {
  return proof.length === ranges.length && proof.every((hash) => hash.length === HASH_BYTES);
}

export async function provesInclusion(
  proof: readonly Uint8Array[],
  leaf: { readonly index: number; readonly hash: Uint8Array },
  tree: TreeHead,
): Promise<boolean> {
  if (!Number.isSafeInteger(leaf.index) || leaf.index < 0 || leaf.index >= tree.size) return false;
  const ranges = inclusionRanges(leaf.index, tree.size);
  if (!fits(proof, ranges)) return false;
  let hash = leaf.hash;
  for (const [step, [start]] of ranges.entries()) {
    const sibling = proof[step] as Uint8Array;
    hash = await (start > leaf.index ? nodeHash(hash, sibling) : nodeHash(sibling, hash));
  }
  return equalBytes(hash, tree.root);
}

export async function provesConsistency(
  proof: readonly Uint8Array[],
  older: TreeHead,
  newer: TreeHead,
): Promise<boolean> {
  if (older.size > newer.size) return false;
  const ranges = consistencyRanges(older.size, newer.size);
  if (!fits(proof, ranges)) return false;
  if (older.size === 0) {
    return equalBytes(older.root, await emptyRoot()) && (newer.size > 0 || equalBytes(older.root, newer.root));
  }
  let [oldHash, newHash] = [older.root, older.root];
  for (const [step, [start, end]] of ranges.entries()) {
    const hash = proof[step] as Uint8Array;
    if (end === older.size) [oldHash, newHash] = [hash, hash];
    else if (start >= older.size) newHash = await nodeHash(newHash, hash);
    else [oldHash, newHash] = [await nodeHash(hash, oldHash), await nodeHash(hash, newHash)];
  }
  return equalBytes(oldHash, older.root) && equalBytes(newHash, newer.root);
}
