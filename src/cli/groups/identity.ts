import type { CommandEntry } from "../command.js";

export const IDENTITY: readonly CommandEntry[] = [];
