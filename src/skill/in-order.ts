import { LIMITS, MIB } from "./limits.js";
import { normalisePath } from "./paths.js";
import { changedWhileRead, contentOf, hashEntry } from "./read.js";
import type { Chunks, SkillSource, SourceEntry } from "./source.js";

/** An entry to be written, and where its content comes from. */
export interface PlannedEntry extends Omit<SourceEntry, "content" | "whole" | "linkTo"> {
  /** The normalised path of the source's entry that holds the content, or the content itself. */
  readonly from: string | Uint8Array;
}

const MAX_HELD = 32 * MIB;

/** A source's entries in its own order, with each hard link as a copy. Call it on a source that `readSkill` took. */
export async function planOf(source: SkillSource): Promise<PlannedEntry[]> {
  const plan = new Map<string, PlannedEntry>();
  for await (const { name, type, size, mode, modified, linkTo, packed } of (await source.open(LIMITS)).entries) {
    const path = normalisePath(name);
    const target = linkTo === undefined ? undefined : plan.get(normalisePath(linkTo));
    const from = type === "directory" ? new Uint8Array(0) : (target?.from ?? path);
    plan.set(path, { name, type, size: target?.size ?? size, mode, modified, packed, from });
  }
  return [...plan.values()];
}

/** The paths that the plan needs next, as many as may be held in memory together. */
function neededSoon(plan: readonly PlannedEntry[], next: number): Set<string> {
  const paths = new Set<string>();
  let room = MAX_HELD;
  for (const { from, size } of plan.slice(next)) {
    if (typeof from !== "string" || paths.has(from)) continue;
    room -= size;
    if (room < 0) break;
    paths.add(from);
  }
  return paths;
}

/**
 * Each planned entry with its content, which must be read before the next is asked for. A tar can only be read from
 * its start, so content that comes too early is held, and what does not fit costs another pass.
 */
export async function* inOrder(
  source: SkillSource,
  plan: readonly PlannedEntry[],
): AsyncGenerator<[PlannedEntry, Chunks]> {
  let next = 0;
  function* ready(contents: ReadonlyMap<string, () => Chunks>): Generator<[PlannedEntry, Chunks]> {
    for (let entry = plan[next]; entry; entry = plan[++next]) {
      const content = typeof entry.from === "string" ? contents.get(entry.from)?.() : [entry.from];
      if (!content) return;
      yield [entry, content];
    }
  }

  while (next < plan.length) {
    const before = next;
    const { entries } = await source.open(LIMITS);
    if ("length" in entries) {
      yield* ready(new Map(entries.map((entry) => [normalisePath(entry.name), () => contentOf(entry)])));
    } else {
      const soon = neededSoon(plan, next);
      const held = new Map<string, () => Chunks>();
      yield* ready(held);
      for await (const entry of entries) {
        const path = normalisePath(entry.name);
        if (soon.has(path)) {
          const { bytes } = await hashEntry(entry, true);
          held.set(path, () => [bytes as Uint8Array]);
        } else if (plan[next]?.from === path) yield [plan[next++] as PlannedEntry, contentOf(entry)];
        yield* ready(held);
      }
    }
    if (next === before) throw changedWhileRead("The skill");
  }
}
