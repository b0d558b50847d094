import type { CommandEntry } from "../command.js";

export const OPERATE: readonly CommandEntry[] = [
  ["doctor", "Check the keys, the database and the issuer URL, and say what to do", () => import("../doctor.js")],
  ["backup", "Copy the authority while it runs", () => import("../backup.js")],
  ["restore", "Put a backup in place", () => import("../restore.js")],
  ["operator-token", "Replace a lost operator token, on the authority's machine", () => import("../operator-token.js")],
];
