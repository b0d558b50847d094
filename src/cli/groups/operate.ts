import type { CommandEntry } from "../command.js";

export const OPERATE: readonly CommandEntry[] = [
  ["doctor", "check the keys, the database and the issuer URL, and say what to do", () => import("../doctor.js")],
  ["backup", "copy the authority while it runs", () => import("../backup.js")],
  ["restore", "put a backup in place", () => import("../restore.js")],
  ["operator-token", "replace a lost operator token, on the authority's machine", () => import("../operator-token.js")],
];
