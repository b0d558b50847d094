import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "../support/programs.js";

export const SKILL_MD = "---\nname: greeter\ndescription: Says hello.\nmetadata:\n  version: 1.10\n---\n\n# Greeter\n";

/** A new skill folder. `files` adds to its two files or replaces them. */
export const newSkill = (files = {}) => scratch({ "SKILL.md": SKILL_MD, "scripts/greet.sh": "echo hello\n", ...files });

export const read = (...path) => readFileSync(join(...path));

/** Every file under a folder, to show that a command changed nothing. */
export function snapshot(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return Object.fromEntries(
    files.map(({ parentPath, name }) => [join(parentPath, name), read(parentPath, name).toString("hex")]),
  );
}
