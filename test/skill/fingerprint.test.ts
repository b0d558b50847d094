import { describe, expect, it } from "vitest";
import { identify } from "../../src/skill/identify.js";
import { spaDigest } from "../../src/skill/spa-digest.js";
import { missing } from "../support/needs.js";
import { scratch } from "../support/programs.js";
import { read, SKILL_MD, sh } from "./build.js";

/** The steps that define the fingerprint, run by the real programs. */
const PIPELINE = String.raw`set +o pipefail
hash() { openssl dgst -sha256 | cut -d' ' -f2; }
l1=$(find . -type f ! -path './.git/*' ! -path './node_modules/*' -exec openssl dgst -sha256 {} \; | sort | cut -d' ' -f2 | tr -d '\n')
l2=$(printf %s "$l1" | hash)
l3=$(sed -n '/^---$/,/^---$/p' SKILL.md | sed '1d;$d' | grep -E '^(name|description):' | sort | tr -d '\n' | hash)
printf '%s\n' "$l1" "$l2" "$l3" "$(printf %s "$l2$l3" | hash)"`;

const TREES = {
  "names whose order depends on the closing bracket": {
    a: "1",
    "a!": "2",
    "a)": "3",
    "a.b": "4",
    "a/../a-/b": "5",
    B: "6",
  },
  "spaces in names": { "my notes.md": "1", "a b/c d": "2", " lead": "3", "two  spaces": "4", "trail ": "5" },
  "names beyond ASCII": { é: "1", 世界: "2", "\u{1f600}": "3", "\uff5e": "4" },
  "node_modules and .git at the top and below": {
    "node_modules/a": "1",
    "b/node_modules/a": "2",
    ".git/x": "3",
    "b/.git/x": "4",
  },
  "signature files and dotfiles": { "skill.sig": "1", ".env": "2" },
  "CRLF frontmatter": { "SKILL.md": SKILL_MD.replaceAll("\n", "\r\n") },
  "a byte-order mark and a later rule": { "SKILL.md": `\uFEFF${SKILL_MD}name: in the body\nlast\n` },
  "rules in the body": { "SKILL.md": `${SKILL_MD}---\nname: second\n---\nname: outside\n---\nname: z\nname: last` },
  "frontmatter that is never closed": { "SKILL.md": "---\nname: a\ndescription: b\n" },
  "frontmatter that ends the file": { "SKILL.md": "---\ndescription: >\n  folded\nname: a\nname: a\n---" },
  "a description in a legacy code page": {
    "SKILL.md": Buffer.from("---\nname: a\ndescription: caf\xe9\n---\n", "latin1"),
  },
  "a NUL in the frontmatter": { "SKILL.md": "---\nname: a\nnote: \0\n---\n" },
  "an empty SKILL.md": { "SKILL.md": "" },
};

const identitiesOf = async (input) => {
  const skill = await read(input);
  return identify(skill.manifest, skill.skillMd.bytes);
};

describe.skipIf(missing("openssl", "sed", "find"))("the audit fingerprint", () => {
  it.for([
    ...Object.entries(TREES).map(([name, files]) => [name, { "SKILL.md": SKILL_MD, ...files }]),
    ["a lower-case skill.md", { "skill.md": SKILL_MD }],
  ])("is what the shell pipeline prints for %s", async ([, files]) => {
    const folder = scratch(files);
    const [l1, l2, l3, final] = (await sh(PIPELINE, folder, { LC_ALL: "C" })).stdout.split("\n");
    expect((await identitiesOf(folder)).fingerprint).toEqual({ l1, l2, l3, final });
  });

  it("misses a change to a file with a space in its path, and a warning names the file", async () => {
    const before = await identitiesOf({ "SKILL.md": SKILL_MD, "my run.sh": "safe" });
    const after = await identitiesOf({ "SKILL.md": SKILL_MD, "my run.sh": "harmful" });
    expect(after.fingerprint).toEqual(before.fingerprint);
    expect(after.skill_id).not.toBe(before.skill_id);
    expect(after.warnings).toEqual([expect.stringMatching(/ignores the content .*"my run\.sh"/)]);
  });
});

describe("the SPA digest", () => {
  it("is the published one for the published file hashes", async () => {
    const files = [
      { path: "README.md", sha256: "f3e27686cac980974de885c0077f31d588d48b263cf1c75715cc5f6c348d698e" },
      { path: "SKILL.md", sha256: "95c3b33cde228b13b698e400d276b2d849f872fd8c66ce3894ac42a7115ea4a0" },
    ];
    expect(await spaDigest({ files, empty_dirs: [] })).toBe("sha256-NDOawr5cQVVfoE4cvxxhUxAjI9fGh3YXNKboNAQu4QA");
  });
});
