import type { CommandEntry } from "../command.js";

export const REGISTRY: readonly CommandEntry[] = [];
