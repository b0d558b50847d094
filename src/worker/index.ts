import { runUpkeep } from "../authority/upkeep.js";
import { randomHex } from "../base/random.js";
import { problemReply, refusalOf } from "../http/problem.js";
import type { Env } from "./bindings.js";
import { type Instance, instanceOf, log } from "./instance.js";

/** The answer of a Worker that cannot open its authority. */
function cannotOpen(error: unknown): Response {
  const requestId = randomHex(8);
  const { body, headers, status } = problemReply(refusalOf({ platform: { log } }, error, requestId), requestId);
  const common = { "cache-control": "no-store", "x-content-type-options": "nosniff", "x-request-id": requestId };
  return new Response(String(body), { status, headers: { ...common, ...headers } });
}

/** A write is acknowledged only once this data centre's cache has dropped what came before it. */
async function purging<Result>({ driver, cache }: Instance, work: () => Promise<Result> | Result): Promise<Result> {
  const before = driver.commits;
  try {
    return await work();
  } finally {
    if (driver.commits !== before) await cache.purge();
  }
}

function serve(instance: Instance, request: Request, env: Env): Promise<Response> | Response {
  const answer = (asked: Request): Promise<Response> | Response => instance.app.fetch(asked, env);
  if (request.method !== "GET") return purging(instance, () => answer(request));
  return request.headers.has("authorization") ? answer(request) : instance.cache.serve(request, answer);
}

export default {
  fetch(request: Request, env: Env): Promise<Response> {
    return instanceOf(env).then((instance) => serve(instance, request, env), cannotOpen);
  },

  async scheduled(_event: unknown, env: Env): Promise<void> {
    const instance = await instanceOf(env);
    const failed = await purging(instance, () => runUpkeep(instance.authority));
    // This is what marks the run as failed in Cloudflare's dashboard.
    if (failed.length > 0) throw new Error(`Upkeep failed: ${failed.join(", ")}.`);
  },
};
