import type { CommandEntry } from "../command.js";

export const AUDIT: readonly CommandEntry[] = [];
