// Prints the SQL that makes the tables of the given schema files, or of all of them.
import { execFileSync } from "node:child_process";

const schema = process.argv[2] ?? "src/store/schema/*.ts";
execFileSync(
  process.execPath,
  ["node_modules/drizzle-kit/bin.cjs", "export", "--dialect=sqlite", `--schema=${schema}`],
  {
    stdio: "inherit",
  },
);
