import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

/** Runs a program without blocking the servers that the test holds. It never rejects for an exit code. */
export function run(program, args, { cwd = undefined, env = {}, input = undefined, timeout = 120_000 } = {}) {
  return new Promise<{ code: number | null; stdout: string; stderr: string; bytes: Buffer }>((resolve, reject) => {
    const child = spawn(program, args, { cwd, env: { ...process.env, ...env }, timeout });
    const out = [];
    const err = [];
    child.stdout.on("data", (chunk) => out.push(chunk));
    child.stderr.on("data", (chunk) => err.push(chunk));
    child.on("error", reject);
    child.on("close", (code) => {
      const bytes = Buffer.concat(out);
      resolve({ code, stdout: bytes.toString(), stderr: Buffer.concat(err).toString(), bytes });
    });
    // A program may exit without reading its input.
    child.stdin.on("error", () => {});
    child.stdin.end(input);
  });
}

/** Like `run`, for a step that has to succeed. */
export async function must(program, args, options = {}) {
  const result = await run(program, args, options);
  if (result.code !== 0) {
    throw new Error(`${program} ${args.join(" ")} exited ${result.code}\n${result.stdout}${result.stderr}`);
  }
  return result;
}

/** A new folder holding `files` (path to content). It is removed when the test run ends. */
export function scratch(files = {}) {
  const folder = mkdtempSync(join(process.env.TEST_SCRATCH ?? tmpdir(), "t-"));
  for (const [path, content] of Object.entries<string | Uint8Array>(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}
