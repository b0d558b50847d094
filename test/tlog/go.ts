import { join } from "node:path";
import { missing } from "../support/needs.js";
import { must, scratch } from "../support/programs.js";

/** Where Debian's golang-golang-x-mod-dev puts its source. */
const GOPATH = "/usr/share/gocode";

export const noGo = () => missing("go", join(GOPATH, "src/golang.org/x/mod/sumdb/tlog"));

let built: Promise<string> | undefined;

async function build() {
  const program = join(scratch(), "judge");
  const env = { GOPATH, GO111MODULE: "off", GOPROXY: "off", GOFLAGS: "", CGO_ENABLED: "0" };
  await must("go", ["build", "-o", program, join(import.meta.dirname, "judge.go")], { env });
  return program;
}

/** Hands a job to judge.go. It rejects with Go's own complaint. */
export async function judge(job) {
  built ??= build();
  return JSON.parse((await must(await built, [], { input: JSON.stringify(job) })).stdout);
}
