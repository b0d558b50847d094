import type { CommandEntry } from "../command.js";

export const WORKERS: readonly CommandEntry[] = [
  ["worker", "Set up an authority for Cloudflare Workers, or move one there", () => import("../worker.js")],
];
