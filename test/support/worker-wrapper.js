// Runs in workerd, around the deployed bundle. It adds what Cloudflare's network has and local workerd lacks (D1's
// limits, a clock that moves only with I/O, faults), and answers the tests under /__test/.
import { AsyncLocalStorage } from "node:async_hooks";
import worker from "./bundle.js";

const invocation = new AsyncLocalStorage();
const state = { offset: 0, vars: {}, faults: [], logs: [], breaches: [], statements: undefined };
let envs = new WeakMap();

const realNow = Date.now;
Date.now = () => (invocation.getStore()?.time ?? realNow()) + state.offset;

async function io(promise) {
  try {
    return await promise;
  } finally {
    const current = invocation.getStore();
    if (current) current.time = realNow();
  }
}

const realFetch = fetch;
globalThis.fetch = (...args) => io(realFetch(...args));
for (const level of ["info", "warn", "error"]) console[level] = (entry) => state.logs.push(entry);

// Miniflare has one cache for all its workers; here each is a data centre of its own.
const realOpen = caches.open.bind(caches);
caches.open = (name) => {
  if (takeFault("cache", "")) throw new Error("The cache is down.");
  return realOpen(`${invocation.getStore().place}-${name}`);
};

function sizeOf(value) {
  return typeof value === "string" ? new TextEncoder().encode(value).length : (value?.byteLength ?? 8);
}

function enforceLimits(statements) {
  const current = invocation.getStore();
  for (const { sql, params } of statements) {
    state.statements?.push(sql);
    const breach = [
      [++current.queries > 50, "more than 50 queries in one invocation"],
      [params.length > 100, "more than 100 parameters"],
      [sizeOf(sql) > 100_000, "more than 100 KB of SQL"],
      [params.some((value) => sizeOf(value) > 2_000_000), "a value of more than 2 MB"],
    ].find(([broken]) => broken)?.[1];
    if (!breach) continue;
    state.breaches.push(`${current.name}: ${breach}, at: ${sql.slice(0, 200)}`);
    throw new Error(`D1_ERROR: ${breach}: SQLITE_TOOBIG`);
  }
}

function takeFault(on, sql) {
  const fault = state.faults.find((one) => one.on === on && one.times > 0 && sql.includes(one.match));
  if (fault) fault.times--;
  return fault;
}

async function send(on, statements, run) {
  enforceLimits(statements);
  const fault = takeFault(on, statements.map(({ sql }) => sql).join("\n"));
  if (!fault) return io(run());
  const result = fault.persisted || fault.held ? await io(run()) : undefined;
  if (!fault.held) throw new Error(fault.message);
  fault.ran = true;
  while (state.faults.includes(fault)) await io(scheduler.wait(5));
  return result;
}

function limited(database) {
  const real = ({ sql, params }) => database.prepare(sql).bind(...params);
  const statement = (sql, params) => ({
    sql,
    params,
    bind: (...values) => statement(sql, values),
    raw: () => send("read", [{ sql, params }], () => real({ sql, params }).raw()),
  });
  return {
    prepare: (sql) => statement(sql, []),
    batch: (statements) => send("write", statements, () => database.batch(statements.map(real))),
  };
}

function envFor(env) {
  if (!envs.has(env)) envs.set(env, { ...env, DB: limited(env.DB), ...state.vars });
  return envs.get(env);
}

const CONTROLS = {
  set(changes) {
    Object.assign(state, changes);
    if (changes.vars) envs = new WeakMap();
  },
  get: (name) => state[name],
  fault: (fault) => state.faults.push(fault),
  async sql(statements, env) {
    const results = await env.DB.batch(statements.map(([sql, ...params]) => env.DB.prepare(sql).bind(...params)));
    return results.at(-1).results;
  },
  forget: async ({ name, key }, env) => (await realOpen(`${env.TEST_PLACE}-${name}`)).delete(key),
};

function invoke(name, env, work) {
  return invocation.run({ name, place: env.TEST_PLACE, queries: 0, time: realNow() }, work);
}

export default {
  async fetch(request, env, context) {
    const { pathname } = new URL(request.url);
    if (!pathname.startsWith("/__test/")) {
      return invoke(`${request.method} ${pathname}`, env, () => worker.fetch(request, envFor(env), context));
    }
    try {
      return Response.json({ value: await CONTROLS[pathname.slice("/__test/".length)](await request.json(), env) });
    } catch (error) {
      return Response.json({ error: error.message });
    }
  },
  scheduled: (event, env, context) => invoke("cron", env, () => worker.scheduled(event, envFor(env), context)),
};
