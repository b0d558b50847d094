import { delimiter, join } from "node:path";
import { must, scratch } from "./programs.js";

const JARS = ["bcprov", "bcpkix", "bcutil"].map((name) => `/usr/share/java/${name}.jar`);

/** For `missing(...BOUNCY_CASTLE)`. */
export const BOUNCY_CASTLE = ["java", "javac", ...JARS];

/**
 * Has Bouncy Castle check each `skill.sig`: its encoding, its signature, its countersignatures, the timestamp of
 * each, and every path to the root. A call starts Java, which is slow, so pass all the files at once.
 *
 * Gives for each file `{ok: true, content, signer, time, countersignatures: [{signer, time}]}`, where `signer` is
 * a common name, or `{ok: false, error}`.
 */
export async function judgeWithBouncyCastle(rootPem, ...signatures) {
  const files = Object.fromEntries(signatures.map((bytes, index) => [`${index}.sig`, bytes]));
  const cwd = scratch({ "root.pem": rootPem, ...files });
  const source = join(import.meta.dirname, "BouncyCastleJudge.java");
  const options = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", JARS.join(delimiter)];
  const { stdout } = await must("java", [...options, source, "root.pem", ...Object.keys(files)], { cwd });
  return stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}
