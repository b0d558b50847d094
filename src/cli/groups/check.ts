import type { CommandEntry } from "../command.js";

export const VERIFY: CommandEntry = [
  "verify",
  "check who signed skills, and that they are unchanged and not revoked",
  () => import("../verify.js"),
];

export const CHECK: readonly CommandEntry[] = [
  VERIFY,
  ["trust", "choose the authorities to trust, and store their lists for offline use", () => import("../trust.js")],
];
