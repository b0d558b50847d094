import { SkillnotaryError } from "../base/errors.js";
import type { Fetch } from "../base/fetch.js";
import { DAY } from "../base/values.js";
import type { Signer } from "../pki/keys.js";
import type { KeyRow } from "../store/keys.js";
import { readIdentity } from "../store/state.js";
import type { Store } from "../store/store.js";

/** One line of the server's log. It never holds a secret or a request's body. */
export interface LogEntry {
  readonly level: "info" | "warn" | "error";
  readonly message: string;
  readonly [field: string]: string | number | boolean | undefined;
}

/** What a runtime lends the authority. */
export interface Platform {
  /** Epoch milliseconds. */
  now(): number;
  readonly fetch: Fetch;
  /** The master keys, one a line, as they are now. The first seals; any opens. */
  masterKeys(): Promise<string>;
  /** The signer of a key that is not in the database, such as the root. Undefined where it is out of reach. */
  externalSigner?(key: KeyRow): Promise<Signer | undefined>;
  log(entry: LogEntry): void;
}

export interface Settings {
  /** How long a publisher's certificate lasts, in milliseconds. */
  readonly certificateLifetime: number;
  /** How many certificates one CRL covers. */
  readonly partitionSize: number;
  /** About how many entries one part of the block list holds. */
  readonly blockListPart: number;
}

export const DEFAULT_SETTINGS: Settings = { certificateLifetime: 90 * DAY, partitionSize: 20_000, blockListPart: 2000 };

/** What every use case takes first. */
export interface Authority {
  /** Fixed at set-up, and never taken from a request. */
  readonly issuer: string;
  readonly name: string;
  readonly store: Store;
  readonly platform: Platform;
  readonly settings: Settings;
  now(): number;
}

export async function openAuthority(
  store: Store,
  platform: Platform,
  settings: Partial<Settings> = {},
): Promise<Authority> {
  const identity = await readIdentity(store);
  if (!identity) {
    throw new SkillnotaryError("not_set_up", "The database holds no authority yet. Set one up first.", { status: 503 });
  }
  return { ...identity, store, platform, settings: { ...DEFAULT_SETTINGS, ...settings }, now: () => platform.now() };
}

/**
 * A cache that lives as long as its authority. Keep only settled values in one, since a Worker may not await
 * another request's promise, and check them against a version in the database, since other processes write there.
 */
export function perAuthority<Cache>(make: () => Cache): (authority: Authority) => Cache {
  const caches = new WeakMap<Authority, Cache>();
  return (authority) => {
    if (!caches.has(authority)) caches.set(authority, make());
    return caches.get(authority) as Cache;
  };
}
