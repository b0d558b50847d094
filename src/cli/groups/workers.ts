import type { CommandEntry } from "../command.js";

export const WORKERS: readonly CommandEntry[] = [];
