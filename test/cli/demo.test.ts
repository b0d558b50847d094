import { join } from "node:path";
import { expect, it } from "vitest";
import { useAuthority } from "../support/authority.js";
import { PROJECT } from "../support/needs.js";
import { run, scratch } from "../support/programs.js";

const notary = useAuthority();
// The demo starts some thirty processes in turn.
const timeout = 400_000;
const demo = (...args) => run(process.execPath, [join(PROJECT, "scripts/demo.mjs"), ...args], { timeout });

it("the demo takes the example skill through its whole life, and prints no access token", { timeout }, async () => {
  const { code, stdout, stderr } = await demo();
  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: "" });
  expect(stdout).toContain("Every step gave the result that it should.");
  expect(stdout).not.toContain("snt_");
});

it("the demo stops with an error at the first step that an existing authority refuses", async () => {
  const file = join(scratch({ token: (await notary.publisher()).token }), "token");
  const { code, stdout, stderr } = await demo("--url", notary.url, "--operator-token-file", file);
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining("The exit code should be 0, and is 1") });
  expect(stdout).toMatch(/publisher add .*\n +error: /);
});
