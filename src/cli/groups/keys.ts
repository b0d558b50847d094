import type { CommandEntry } from "../command.js";

export const KEYS: readonly CommandEntry[] = [
  ["key", "list, rotate and revoke the authority's keys", () => import("../key.js")],
  ["root", "renew the root's CRL, replace the root, or move under your own", () => import("../root.js")],
];
