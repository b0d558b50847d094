import type { CommandEntry } from "../command.js";

export const REGISTRY: readonly CommandEntry[] = [
  ["vet", "record your verdict on a skill", () => import("../vet.js")],
  ["countersign", "countersign a skill that you approved", () => import("../countersign.js")],
  ["flag", "block every skill that holds a file, or lift the block", () => import("../flag.js")],
];
