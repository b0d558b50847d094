// Runs the Worker in local workerd with a local D1, and sets up an authority for it the first time. It needs no account.
import { execFileSync, spawn } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";

const project = fileURLToPath(new URL("..", import.meta.url));
const { values } = parseArgs({ options: { dir: { type: "string" }, port: { type: "string" } } });
const dir = resolve(values.dir ?? join(project, ".wrangler/dev"));
const varsFile = join(dir, "keys/dev.vars");
const factsFile = join(dir, "dev.json");

const cli = [join(project, "dist/cli.js"), "worker"];
const wrangler = [join(project, "node_modules/wrangler/bin/wrangler.js"), "--config", join(project, "wrangler.toml")];
const local = ["--local", "--persist-to", join(dir, "state")];
// Wrangler then reports nothing and fetches nothing: its banner is what looks for updates.
const env = {
  ...process.env,
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  WRANGLER_HIDE_BANNER: "true",
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
};

function fail(message) {
  console.error(message);
  process.exit(1);
}

function node(...args) {
  try {
    return execFileSync(process.execPath, args, { env, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });
  } catch (error) {
    return fail(`${error.stdout ?? ""}The local Worker could not be set up. To start afresh, delete ${dir}.`);
  }
}

const firstRun = !existsSync(factsFile);
const facts = JSON.parse(
  firstRun
    ? node(...cli, "init", "--dir", dir, "--issuer", `http://127.0.0.1:${values.port ?? 8787}`, "--json")
    : readFileSync(factsFile, "utf8"),
);
const port = new URL(facts.issuer).port || "80";
if ((values.port ?? port) !== port)
  fail(`The authority in ${dir} is ${facts.issuer}. Use another --dir for a new one.`);

node(...wrangler, "d1", "migrations", "apply", "DB", ...local);
if (firstRun) {
  node(...wrangler, "d1", "execute", "DB", "--file", facts.sql_file, ...local);
  writeFileSync(factsFile, JSON.stringify(facts));
}
const settings = Object.entries(env).filter(([name]) => /^SKILLNOTARY_(?!URL|TOKEN|CONFIG_DIR)/.test(name));
const vars = [...settings, ["SKILLNOTARY_MASTER_KEY", node(...cli, "secret", "--dir", dir).trim()]];
writeFileSync(varsFile, vars.map(([name, value]) => `${name}='${value}'\n`).join(""), { mode: 0o600 });

console.log(`Log in:   skillnotary login ${facts.issuer} --token-file ${facts.operator_token_file}`);
console.log(`Trust it: skillnotary trust add ${facts.issuer} --fingerprint ${facts.root_fingerprint}`);
const dev = ["dev", ...local, "--ip", "127.0.0.1", "--port", port, "--inspector-port", "0", "--env-file", varsFile];
const server = spawn(process.execPath, [...wrangler, ...dev], { env, stdio: "inherit" });
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => server.kill(signal));
server.on("exit", (code) => process.exit(code ?? 0));
