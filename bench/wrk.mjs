import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { options, run, work } from "./tools.mjs";

/** Sends the requests of a file in turn. Each is there whole, after a line with its length. */
const SCRIPT = `
  local requests, next = {}, 0
  function init(args)
    local file = assert(io.open(args[1], "rb"))
    for length in file:lines() do requests[#requests + 1] = file:read(tonumber(length)) end
  end
  function request()
    next = next % #requests + 1
    return requests[next]
  end`;

let files = 0;

function encode(url, { path, headers = {}, body }) {
  const content = Buffer.from(body ?? "");
  const all = { host: new URL(url).host, ...headers, ...(body && { "content-length": content.length }) };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  const request = Buffer.concat([
    Buffer.from(`${body ? "POST" : "GET"} ${path} HTTP/1.1\r\n${lines.join("")}\r\n`),
    content,
  ]);
  return [Buffer.from(`${request.length}\n`), request];
}

/**
 * A measure of answers a second. `check` sees one answer first, since a protocol's refusal has the status 200.
 * An answer of 400 or more fails the run, or is left out of the count for a peer that is `forgiven`.
 */
export async function load(url, requests, check, forgiven = false) {
  const { path, headers, body } = requests[0];
  if (!(await check(await fetch(url + path, { method: body ? "POST" : "GET", headers, body })))) {
    throw new Error(`${url}${path} gave another answer than the one to be measured.`);
  }
  const [script, file] = [join(work, "requests.lua"), join(work, `requests-${files++}`)];
  writeFileSync(script, SCRIPT);
  writeFileSync(file, Buffer.concat(requests.flatMap((request) => encode(url, request))));
  return async (seconds = options.seconds) => {
    const { stdout } = await run("wrk", [
      "-t1",
      "-c32",
      `-d${seconds}s`,
      "--timeout",
      "30s",
      "-s",
      script,
      url,
      "--",
      file,
    ]);
    const [answered, rate, refused] = [/(\d+) requests in/, /Requests\/sec: +([\d.]+)/, /Non-2xx.*: (\d+)/].map(
      (pattern) => Number(pattern.exec(stdout)?.[1] ?? 0),
    );
    if (!forgiven && (refused > 0 || stdout.includes("Socket errors")))
      throw new Error(`${path} failed under load:\n${stdout}`);
    return rate * (1 - refused / answered);
  };
}
