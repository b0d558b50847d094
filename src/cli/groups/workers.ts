import type { CommandEntry } from "../command.js";

export const WORKERS: readonly CommandEntry[] = [
  ["worker", "set up an authority for Cloudflare Workers, or move one there", () => import("../worker.js")],
];
