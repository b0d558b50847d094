import type { Command } from "commander";

/** A command's file adds its arguments, options, examples and action. */
export interface CommandModule {
  define(command: Command): void;
}

type Entry = readonly [name: string, summary: string, load: () => Promise<CommandModule>];

/** Only the command that runs is loaded, so `verify` and `id` never pay for the server's dependencies. */
export const COMMANDS: Readonly<Record<string, readonly Entry[]>> = {};
