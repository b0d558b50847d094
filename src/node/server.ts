import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { getRequestListener } from "@hono/node-server";
import type { Authority } from "../authority/authority.js";
import { discoveryOf } from "../authority/discovery.js";
import { runUpkeep } from "../authority/upkeep.js";
import { SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { MINUTE, parseIssuer } from "../base/values.js";
import { createApp } from "../http/app.js";
import { setUpOnce } from "./first-run.js";
import { type Layout, layoutOf } from "./layout.js";
import { type LocalAuthority, type LocalOptions, openLocalAuthority } from "./local-authority.js";

export interface ServerOptions extends LocalOptions {
  readonly dir: string;
  readonly host: string;
  readonly port: number;
  /** Used at set-up, where it defaults to the loopback address. Later it must be the same. */
  readonly issuer?: string | undefined;
  /** The organisation in the authority's certificates. Used at set-up. */
  readonly name?: string | undefined;
}

export interface RunningServer {
  readonly url: string;
  readonly authority: Authority;
  readonly layout: Layout;
  readonly rootFingerprint: string;
  readonly firstRun: boolean;
  /** Finishes the requests in hand first. */
  close(): Promise<void>;
}

const UPKEEP_EVERY = 5 * MINUTE;

async function listen(server: Server, { host, port }: ServerOptions): Promise<string> {
  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const why = code === "EADDRINUSE" ? "it is in use. Choose another with --port" : `the system reported ${code}`;
    throw new SkillnotaryError("cannot_listen", `Cannot listen on port ${port} of ${quote(host)}: ${why}.`, { cause });
  }
  const reachable = ["0.0.0.0", "::"].includes(host) ? "127.0.0.1" : host.includes(":") ? `[${host}]` : host;
  return `http://${reachable}:${(server.address() as AddressInfo).port}`;
}

async function open(options: ServerOptions, url: string): Promise<LocalAuthority & { firstRun: boolean }> {
  const layout = layoutOf(options.dir);
  const identity = (): { issuer: string; name: string } => ({
    issuer: options.issuer ?? parseIssuer(url, "The issuer URL, which --issuer sets,"),
    name: options.name ?? "skillnotary",
  });
  const firstRun = await setUpOnce(layout, identity, options.platform?.now?.() ?? Date.now());
  const local = await openLocalAuthority(layout, options);
  const { issuer } = local.authority;
  if (options.issuer === undefined || options.issuer === issuer) return { ...local, firstRun };
  local.close();
  throw new SkillnotaryError(
    "issuer_mismatch",
    `This authority was set up as ${issuer}, which its certificates name, so it cannot become ${options.issuer}. Use another --dir for a new one.`,
  );
}

/** Serves the authority in a folder, and sets it up first if the folder has none. */
export async function startServer(options: ServerOptions): Promise<RunningServer> {
  // The port comes first: the default issuer names it, and one that is taken must not leave an authority behind.
  const early: Parameters<RequestListener>[] = [];
  let serve: RequestListener = (...exchange) => void early.push(exchange);
  const server = createServer((request, response) => serve(request, response));
  const url = await listen(server, options);
  try {
    const { authority, firstRun, close } = await open(options, url);
    const rootFingerprint = (await discoveryOf(authority)).root_fingerprint;
    serve = getRequestListener(createApp(authority).fetch);
    for (const exchange of early.splice(0)) serve(...exchange);
    let upkeep = runUpkeep(authority);
    const timer = setInterval(() => {
      upkeep = upkeep.then(() => runUpkeep(authority));
    }, UPKEEP_EVERY);
    const stop = async (): Promise<void> => {
      clearInterval(timer);
      await Promise.all([once(server.close(), "close"), upkeep]);
      close();
    };
    return { url, authority, layout: layoutOf(options.dir), rootFingerprint, firstRun, close: stop };
  } catch (error) {
    server.close().closeAllConnections();
    throw error;
  }
}
