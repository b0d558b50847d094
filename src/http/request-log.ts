import type { Context } from "hono";
import type { Caller } from "../authority/access.js";
import type { Authority } from "../authority/authority.js";
import { LOG_LEVELS, type LogLevel } from "../authority/settings.js";
import type { Host } from "./host.js";
import type { Route } from "./route.js";

/** What is known of one request as it goes through. */
export interface Exchange {
  readonly c: Context;
  readonly id: string;
  caller: Caller | undefined;
  /** Of the refusal. */
  code: string | undefined;
}

function levelOf(method: string, status: number): LogLevel {
  // A flood that is being turned away must not fill the disk instead.
  if (status === 429 || (status < 400 && method === "GET")) return "debug";
  return status === 401 || status === 403 || status >= 500 ? "warn" : "info";
}

/**
 * One line for a request. It has the route's pattern, and the path only of a change that was made: a path that was
 * refused may hold anything that somebody pasted. Headers, queries and bodies are never logged.
 */
export function logRequest(
  authority: Authority,
  host: Host,
  { method, path }: Route,
  { c, id, caller, code }: Exchange,
  status: number,
  milliseconds: number,
): void {
  const level = levelOf(method, status);
  if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(authority.settings.logLevel)) return;
  authority.platform.log({
    level,
    message: "request",
    request_id: id,
    method,
    route: path,
    path: method !== "GET" && status < 300 && c.req.path !== path ? c.req.path : undefined,
    status,
    code,
    ms: Math.round(milliseconds * 10) / 10,
    address: host.addressOf(c),
    actor: caller?.handle,
    token_id: caller?.tokenId,
  });
}
