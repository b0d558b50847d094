import type { CommandEntry } from "../command.js";

export const SERVE: readonly CommandEntry[] = [
  ["serve", "run the authority, and set it up on the first run", () => import("../serve.js")],
];
