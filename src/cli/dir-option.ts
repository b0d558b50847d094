import type { Command } from "commander";

/** For the commands that run on the authority's own machine. */
export function dirOption(command: Command): Command {
  return command.option("--dir <folder>", "the authority's folder, which holds keys/ and data/", ".");
}
