import { existsSync, readdirSync, statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Authority } from "../authority/authority.js";
import { discoveryOf } from "../authority/discovery.js";
import { gaugesOf } from "../authority/gauges.js";
import { checkReady } from "../authority/readiness.js";
import type { Variables } from "../authority/settings.js";
import { messageOf } from "../base/errors.js";
import { DAY, isLoopback, isoTime } from "../base/values.js";
import { SkillnotaryClient } from "../client/client.js";
import { type Layout, requireDatabase } from "./layout.js";
import { openLocalAuthority } from "./local-authority.js";
import { pendingMigrations } from "./migrate.js";
import { unchainedPurposes } from "./second-opinion.js";
import { serverSettings } from "./server-settings.js";
import { withConnection } from "./sqlite.js";

export interface Finding {
  readonly check: string;
  readonly status: "ok" | "warning" | "error";
  /** What is so and, unless all is well, what to do. */
  readonly message: string;
}

type Result = readonly [status: Finding["status"], message: string];

const LEAST_FREE_BYTES = 2 ** 30;
const WARN_OF_KEYS = 120 * DAY;
const WARN_OF_ROOT_CRL = 60 * DAY;

/** A check that throws has found an error. */
async function run(check: string, look: () => Promise<readonly Result[]> | readonly Result[]): Promise<Finding[]> {
  try {
    return (await look()).map(([status, message]) => ({ check, status, message }));
  } catch (error) {
    return [{ check, status: "error", message: messageOf(error) }];
  }
}

function database(layout: Layout): Result[] {
  return withConnection(requireDatabase(layout), (connection) => {
    if (connection.pragma("quick_check(1)", { simple: true }) !== "ok")
      return [["error", "It is damaged. Restore a backup."]];
    if (pendingMigrations(connection).length === 0) return [["ok", "It is sound and of this release."]];
    return [["error", 'It is of an earlier release. Take a backup, then run "skillnotary serve" to migrate it.']];
  });
}

function disk(layout: Layout): Result[] {
  const { bavail, bsize } = statfsSync(layout.data);
  const free = `${Math.floor((bavail * bsize) / 2 ** 20)} MiB are free`;
  return [bavail * bsize < LEAST_FREE_BYTES ? ["warning", `Only ${free}. Make room.`] : ["ok", `${free}.`]];
}

function fileModes(layout: Layout): Result[] {
  if (process.platform === "win32") return [];
  const secrets = readdirSync(layout.keys).filter((name) => /\.(?:key|token)$/.test(name));
  const open = [...secrets.map((name) => join(layout.keys, name)), layout.database].filter(
    (path) => existsSync(path) && statSync(path).mode & 0o077,
  );
  if (open.length === 0) return [["ok", "Only their owner can read the keys and the database."]];
  return open.map((path) => ["error", `Others can use ${path}. Run: chmod 600 ${path}`]);
}

async function keys(authority: Authority, layout: Layout): Promise<Result[]> {
  await checkReady(authority);
  const online: Result = ["warning", "The root key is on this machine. Keep a copy offline and remove keys/root.key."];
  return [
    ["ok", "Every online key opens and can sign, and the clock is not behind."],
    ...(existsSync(layout.rootKey) ? [online] : []),
  ];
}

async function chains(authority: Authority): Promise<Result[]> {
  const unchained = await unchainedPurposes(authority);
  if (unchained.length === 0) return [["ok", "Every certificate in use leads to the root."]];
  return unchained.map((purpose) => [
    "error",
    `The ${purpose} certificate does not lead to the root. Run: skillnotary key rotate ${purpose}`,
  ]);
}

async function expiry(authority: Authority): Promise<Result[]> {
  const now = authority.now();
  const judge = (what: string, end: number, margin: number, advice: string): Result => {
    if (end - now > margin) return ["ok", `${what} runs until ${isoTime(end)}.`];
    return [end > now ? "warning" : "error", `${what} ${end > now ? "ends" : "ended"} at ${isoTime(end)}. ${advice}`];
  };
  const gauges = await gaugesOf(authority);
  const ofKeys = gauges.keys
    .filter(({ active }) => active)
    .map(({ purpose, expiresAt }) => {
      const advice = purpose === "root" ? "Move to a new root." : `Run: skillnotary key rotate ${purpose}`;
      return judge(`The ${purpose} certificate`, expiresAt, WARN_OF_KEYS, advice);
    });
  // Any other CRL is renewed by the request for it.
  const ofCrls = gauges.crls
    .filter(({ purpose }) => purpose === "root")
    .map(({ ca, expiresAt }) =>
      judge(`The CRL of root ${ca}`, expiresAt, WARN_OF_ROOT_CRL, "Run: skillnotary root crl"),
    );
  return [...ofKeys, ...ofCrls];
}

async function issuerUrl(authority: Authority): Promise<Result[]> {
  const { issuer, root_fingerprint } = await discoveryOf(authority);
  const served = await new SkillnotaryClient({ url: issuer, attempts: 1, timeoutMs: 10_000 })
    .discovery()
    .catch(messageOf);
  if (typeof served === "string")
    return [["warning", `${served} Start the server, or check the proxy and DNS in front.`]];
  if (served.issuer !== issuer || served.root_fingerprint !== root_fingerprint) {
    return [["error", `${issuer} answers as another authority. Check the proxy and DNS in front.`]];
  }
  const local = "It is on loopback, so no other machine can verify. For that, set up a new authority with --issuer.";
  return [
    isLoopback(new URL(issuer))
      ? ["warning", `${issuer} answers. ${local}`]
      : ["ok", `${issuer} answers as this authority.`],
  ];
}

/** Examines an authority's folder, whether or not a server is running on it, and changes nothing. */
export async function examine(layout: Layout, variables: Variables): Promise<Finding[]> {
  const findings = [
    ...(await run("settings", () => serverSettings(variables) && [["ok", "Those in this environment are valid."]])),
    ...(await run("database", () => database(layout))),
  ];
  if (findings.at(-1)?.status !== "ok") return findings;
  findings.push(...(await run("disk", () => disk(layout))), ...(await run("file modes", () => fileModes(layout))));
  const local = await openLocalAuthority(layout).catch(messageOf);
  if (typeof local === "string") return [...findings, { check: "keys", status: "error", message: local }];
  const { authority } = local;
  findings.push(
    ...(await run("keys", () => keys(authority, layout))),
    ...(await run("chains", () => chains(authority))),
    ...(await run("expiry", () => expiry(authority))),
    ...(await run("issuer", () => issuerUrl(authority))),
  );
  local.close();
  return findings;
}
