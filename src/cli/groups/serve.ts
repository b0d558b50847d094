import type { CommandEntry } from "../command.js";

export const SERVE: readonly CommandEntry[] = [];
