import type { Command } from "commander";
import { examine } from "../node/doctor.js";
import { layoutOf } from "../node/layout.js";
import { examples } from "./command.js";
import { dirOption } from "./dir-option.js";
import { result, table } from "./output.js";

export function define(command: Command): void {
  dirOption(command).action(async ({ dir }: { dir: string }) => {
    const findings = await examine(layoutOf(dir), process.env);
    const ok = findings.every(({ status }) => status !== "error");
    result({ ok, findings }, table(findings.map(({ status, check, message }) => [status, check, message])));
    if (!ok) process.exitCode = 1;
  });
  examples(command, "doctor --dir /var/lib/skillnotary");
}
