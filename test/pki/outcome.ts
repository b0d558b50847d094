import { isCoded } from "../../src/base/errors.js";

/** The code and message of a refusal, or `ok`. An error with no code fails the test. */
export async function outcome(work) {
  try {
    await (typeof work === "function" ? work() : work);
    return { code: "ok", message: "" };
  } catch (error) {
    if (!isCoded(error)) throw error;
    return { code: error.code, message: error.message };
  }
}

export const codeOf = async (work) => (await outcome(work)).code;
