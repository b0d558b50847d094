import type { CommandEntry } from "../command.js";

export const ID: CommandEntry = [
  "id",
  "print a skill's identities and the hash of each file",
  () => import("../id.js"),
];

export const SKILL: readonly CommandEntry[] = [
  ID,
  ["diff", "compare two skills by file hash", () => import("../diff.js")],
  ["pack", "write a skill as a reproducible ZIP", () => import("../pack.js")],
];
