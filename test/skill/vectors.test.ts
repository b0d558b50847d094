import { createHash } from "node:crypto";
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { user } from "../support/cli.js";
import { scratch } from "../support/programs.js";

const vectors = JSON.parse(readFileSync(join(import.meta.dirname, "../fixtures/identities.json"), "utf8"));

describe("the id command", () => {
  it.for(vectors)("gives every value of the vector $name", async ({ name: _name, files, empty_dirs, ...expected }) => {
    const folder = scratch(files);
    for (const path of empty_dirs) mkdirSync(join(folder, path), { recursive: true });
    const printed = await user().json("id", folder);
    expect(printed).toMatchObject(expected);
    expect(Object.entries(printed.files).sort()).toEqual(
      Object.entries(files)
        .map(([path, text]) => [path, createHash("sha256").update(text).digest("hex")])
        .sort(),
    );
  });
});
