import type { CommandEntry } from "./command.js";
import { AUDIT } from "./groups/audit.js";
import { CHECK } from "./groups/check.js";
import { IDENTITY } from "./groups/identity.js";
import { KEYS } from "./groups/keys.js";
import { OPERATE } from "./groups/operate.js";
import { PUBLISH } from "./groups/publish.js";
import { REGISTRY } from "./groups/registry.js";
import { SERVE } from "./groups/serve.js";
import { SKILL } from "./groups/skill.js";
import { WORKERS } from "./groups/workers.js";

/** Only the command that runs is loaded, so `verify` and `id` never pay for the server's dependencies. */
export const COMMANDS: Readonly<Record<string, readonly CommandEntry[]>> = {
  "Check a skill:": [...CHECK, ...SKILL],
  "Publish:": [...PUBLISH, ...IDENTITY],
  "Vet, as a marketplace:": REGISTRY,
  "Audit the authority:": AUDIT,
  "Run the authority:": [...SERVE, ...KEYS, ...OPERATE, ...WORKERS],
};
