import { existsSync } from "node:fs";
import { delimiter, isAbsolute, join, resolve } from "node:path";

export const PROJECT = resolve(import.meta.dirname, "../..");

/** A path in the folder of other people's test files, which lies beside the project. */
export const shared = (...parts) => join(PROJECT, "../shared", ...parts);

/** The full path of a program on the PATH, or undefined. */
export function which(program) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, program)).find((path) => existsSync(path));
}

/**
 * For `skipIf`: whether any of these programs or absolute paths is missing. In CI that is a failure instead.
 *
 * @example describe.skipIf(missing("openssl", shared("conformance")))("...", () => {});
 */
export function missing(...needs) {
  const absent = needs.filter((need) => (isAbsolute(need) ? !existsSync(need) : !which(need)));
  if (absent.length > 0 && process.env.CI) throw new Error(`CI may not skip a test; missing: ${absent.join(", ")}`);
  return absent.length > 0;
}
