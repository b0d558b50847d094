import { relative } from "node:path";
import type { Command } from "commander";
import { parseIssuer } from "../base/values.js";
import { type RunningServer, type ServerOptions, startServer } from "../node/server.js";
import { examples, numberIn, parsed } from "./command.js";
import { fields, result } from "./output.js";

function announce({ url, authority, layout, rootFingerprint, firstRun }: RunningServer): void {
  const { issuer } = authority;
  const near = relative(".", layout.operatorToken);
  const tokenFile = near.startsWith("..") ? layout.operatorToken : near;
  result(
    { url, issuer, root_fingerprint: rootFingerprint, operator_token_file: layout.operatorToken, first_run: firstRun },
    [
      `skillnotary is listening on ${url}`,
      ...fields([
        ["Issuer", issuer],
        ["Root fingerprint", rootFingerprint],
        ["Folder", firstRun ? `${layout.dir} (set up just now)` : layout.dir],
      ]),
      "",
      "Next, in another terminal, enrol a publisher:",
      `  skillnotary login ${issuer} --token-file ${tokenFile}`,
      "  skillnotary publisher add HANDLE",
      "Those who verify trust this authority with:",
      `  skillnotary trust add ${issuer} --fingerprint ${rootFingerprint}`,
    ],
  );
}

export function define(command: Command): void {
  command
    .option("--dir <folder>", "where keys/ and data/ are kept", ".")
    .option("--host <address>", "the address to listen on", "127.0.0.1")
    .option("--port <number>", "the port to listen on; 0 takes a free one", numberIn(0, 65535), 8787)
    .option(
      "--issuer <url>",
      "the public address, fixed at the first run (default: the one listened on)",
      parsed(parseIssuer),
    )
    .action(async (options: ServerOptions) => {
      const server = await startServer(options);
      for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => void server.close());
      announce(server);
    });
  examples(command, "serve", "serve --dir /var/lib/skillnotary --issuer https://notary.example.com");
}
