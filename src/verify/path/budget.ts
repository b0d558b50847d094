import { SkillnotaryError } from "../../base/errors.js";

const MAX_STEPS = 256;

/** Bounds a search among certificates that a stranger chose. A step is about one signature check. */
export class Budget {
  #spent = 0;

  spend(): void {
    if (++this.#spent <= MAX_STEPS) return;
    throw new SkillnotaryError(
      "untrusted",
      `The certificates are too tangled: the search for a path passed the limit of ${MAX_STEPS} steps. Include only the signer's own chain.`,
    );
  }
}
