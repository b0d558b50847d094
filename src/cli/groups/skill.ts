import type { CommandEntry } from "../command.js";

export const SKILL: readonly CommandEntry[] = [];
