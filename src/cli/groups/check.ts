import type { CommandEntry } from "../command.js";

export const CHECK: readonly CommandEntry[] = [];
