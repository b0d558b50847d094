import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { PROJECT } from "../support/needs.js";
import { run, scratch } from "../support/programs.js";
import { offlineWrangler } from "../support/worker-bundle.js";

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

it("dev:worker goes from nothing to a Worker that passes the demo", { timeout: 600_000 }, async () => {
  const [dir, port] = [scratch(), await freePort()];
  const url = `http://127.0.0.1:${port}`;
  const server = spawn(process.execPath, [join(PROJECT, "scripts/dev-worker.mjs"), "--dir", dir, "--port", port], {
    env: { ...process.env, ...offlineWrangler() },
  });
  const ended = once(server, "exit");
  onTestFinished(async () => {
    server.kill();
    await ended;
  });
  let said = "";
  await new Promise((resolve, reject) => {
    const hear = (chunk) => {
      said += chunk;
      if (said.includes("Ready on")) resolve();
    };
    for (const stream of [server.stdout, server.stderr]) stream.on("data", hear);
    ended.then(() => reject(new Error(said)));
  });

  const args = ["--url", url, "--operator-token-file", join(dir, "keys/operator.token")];
  const demo = await run(process.execPath, [join(PROJECT, "scripts/demo.mjs"), ...args], { timeout: 500_000 });
  expect(demo.code, demo.stdout + demo.stderr).toBe(0);
  expect(demo.stdout).toContain("verified: signed by");
  expect(said).toContain("/v1/timestamp");
  expect(said).not.toContain("snm_");

  server.kill();
  await ended;
  await expect.poll(() => fetch(`${url}/healthz`).catch(() => "stopped"), { timeout: 30_000 }).toBe("stopped");
});
