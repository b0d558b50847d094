import { rmSync } from "node:fs";
import { join } from "node:path";
import { buildPageAssets } from "../../scripts/build-page-assets.mjs";
import { PROJECT } from "./needs.js";
import { must, scratch } from "./programs.js";

export const WRANGLER = join(PROJECT, "node_modules/wrangler/bin/wrangler.js");

/** Keeps Wrangler off the network (the banner is what looks for updates) and out of the user's own settings. */
export const offlineWrangler = (home = scratch()) => ({
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  WRANGLER_HIDE_BANNER: "true",
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  XDG_CONFIG_HOME: home,
});

export function wrangler(args, cwd = PROJECT, home = undefined) {
  return must(process.execPath, [WRANGLER, ...args], { cwd, env: offlineWrangler(home) });
}

/** The global set-up of the workers project: builds what `wrangler deploy` would upload. */
export default async function setup() {
  const folder = scratch();
  // Vitest runs this before the set-up that builds dist/.
  await buildPageAssets();
  await wrangler(["deploy", "--dry-run", "--outdir", folder], PROJECT, folder);
  process.env.TEST_WORKER_BUNDLE = join(folder, "index.js");
  return () => rmSync(folder, { recursive: true, force: true });
}
