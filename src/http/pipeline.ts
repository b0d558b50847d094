import type { Context } from "hono";
import { BODY_LIMITS } from "../api/common.js";
import { authenticate, type Caller } from "../authority/access.js";
import type { Authority } from "../authority/authority.js";
import { repeatable } from "../authority/idempotency.js";
import { forbidden } from "../authority/refusals.js";
import { webBytes } from "../base/platform.js";
import { randomHex } from "../base/random.js";
import { decodeJson } from "../base/text.js";
import { bearerOf, bodyTooLarge, parseJsonBody, parseWith, readBody } from "./input.js";
import { problemReply, refusalOf } from "./problem.js";
import { isUnchanged, JSON_TYPE, Reply, typed } from "./reply.js";
import type { Call, Route } from "./route.js";

const NO_BYTES = new Uint8Array();

async function admit(authority: Authority, { access, summary }: Route, c: Context): Promise<Caller | undefined> {
  if (access === "public") return undefined;
  const caller = await authenticate(authority, bearerOf(c.req.header("authorization")));
  if (access.includes(caller.role)) return caller;
  throw forbidden(`"${summary}" is for the role ${access.join(" or ")}; this token's role is ${caller.role}.`);
}

function bodyOf({ body, uploads, maxBytes }: Route, bytes: Uint8Array): unknown {
  if (!body || uploads) return undefined;
  if (maxBytes !== BODY_LIMITS.manifest || bytes.length <= BODY_LIMITS.json) return parseJsonBody(body, bytes);
  const value = decodeJson(bytes, "The request's body");
  if (typeof value === "object" && value !== null && "manifest" in value) return parseWith(body, value, "body");
  throw bodyTooLarge(BODY_LIMITS.json, "A body with no manifest");
}

/** Access comes first, so that a stranger can make the server read nothing. */
async function callOf(authority: Authority, route: Route, c: Context, requestId: string): Promise<Call> {
  const { req } = c;
  const caller = await admit(authority, route, c);
  const params = route.params && parseWith(route.params, req.param(), "path");
  const query = route.query && parseWith(route.query, req.query(), "query");
  const bytes = route.body || route.uploads ? await readBody(req, route.maxBytes ?? BODY_LIMITS.json) : NO_BYTES;
  const key = route.idempotent ? req.header("idempotency-key") : undefined;
  return {
    authority,
    caller,
    params,
    query,
    body: bodyOf(route, bytes),
    bytes,
    repeatable: caller && key !== undefined ? await repeatable(caller.handle, key, req.path, bytes) : undefined,
    url: req.url,
    requestId,
    header: (name) => req.header(name),
  };
}

/** `open` lets pages of any origin read the answer, as a verifier in a browser must. */
export function respond(c: Context, reply: Reply, status: number, requestId: string, open: boolean): Response {
  const headers: Record<string, string> = {
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
    "x-request-id": requestId,
    ...reply.headers,
  };
  if (open) {
    headers["access-control-allow-origin"] = "*";
    headers["access-control-expose-headers"] = "etag";
  }
  if (headers.etag !== undefined && isUnchanged(c.req.header("if-none-match"), headers.etag)) {
    return new Response(null, { status: 304, headers });
  }
  const { body } = reply;
  return new Response(body instanceof Uint8Array ? webBytes(body) : body, { status: reply.status ?? status, headers });
}

/** What every request goes through: access, caps, schemas, the route's use case, and the answer or its problem. */
export function handlerOf(authority: Authority, route: Route): (c: Context) => Promise<Response> {
  const open = route.access === "public";
  return async (c) => {
    const requestId = randomHex(8);
    let reply: Reply;
    try {
      const answer = await route.handle(await callOf(authority, route, c, requestId));
      reply = answer instanceof Reply ? answer : typed(JSON.stringify(answer), JSON_TYPE);
    } catch (error) {
      reply = problemReply(refusalOf(authority, error, requestId), requestId);
    }
    return respond(c, reply, route.status ?? 200, requestId, open);
  };
}
