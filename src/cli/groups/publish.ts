import type { CommandEntry } from "../command.js";

export const PUBLISH: readonly CommandEntry[] = [];
