import type { CommandEntry } from "../command.js";

export const SKILL: readonly CommandEntry[] = [
  ["id", "print a skill's identities and the hash of each file", () => import("../id.js")],
];
