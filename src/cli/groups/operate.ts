import type { CommandEntry } from "../command.js";

export const OPERATE: readonly CommandEntry[] = [];
