import { expect, it, vi } from "vitest";
import { scratch } from "../support/programs.js";
import { outboundService, startOnWorkers } from "../support/worker.js";

it("lets a Worker's requests out only to loopback", async () => {
  const network = vi.fn(async () => new Response("reached"));
  const send = (url) => outboundService(undefined, network)(new Request(url));
  expect((await send("https://notary.invalid/")).status).toBe(502);
  expect(network).not.toHaveBeenCalled();
  expect(await (await send("http://127.0.0.1:8787/")).text()).toBe("reached");
});

it("holds a Worker to D1's limits and to a clock that stands still, and lends it nothing of Node's", async () => {
  const folder = scratch({
    "index.js": `
      const USES = {
        queries: (db, n) => db.batch(Array(n).fill(db.prepare("select 1"))),
        parameters: (db, n) => db.prepare("select ?" + n).bind(...Array(n).fill(1)).raw(),
        sql: (db, n) => db.prepare("select 1".padEnd(n)).raw(),
        value: (db, n) => db.prepare("select length(?)").bind("x".repeat(n)).raw(),
        async clock(db) {
          const start = Date.now();
          await scheduler.wait(20);
          const still = Date.now() === start;
          await db.prepare("select 1").raw();
          return [still, Date.now() > start];
        },
        globals: async () => [typeof process, typeof Buffer],
      };
      export default {
        fetch(request, env) {
          const [, use, n] = new URL(request.url).pathname.split("/");
          return USES[use](env.DB, Number(n)).then((value) => Response.json(value), () => Response.json("refused"));
        },
      };`,
  });
  const probe = await startOnWorkers({ bundle: `${folder}/index.js` });
  const ask = async (path) => (await fetch(`${probe.url}/${path}`)).json();
  try {
    for (const [use, most] of Object.entries({ queries: 50, parameters: 100, sql: 100_000, value: 2_000_000 })) {
      expect([use, await ask(`${use}/${most}`)]).not.toEqual([use, "refused"]);
      expect([use, await ask(`${use}/${most + 1}`)]).toEqual([use, "refused"]);
    }
    expect(await ask("clock")).toEqual([true, true]);
    expect(await ask("globals")).toEqual(["undefined", "undefined"]);
  } finally {
    await expect(probe.stop()).rejects.toThrow(/50 queries[\s\S]*100 parameters[\s\S]*100 KB[\s\S]*2 MB/);
  }
});
