import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { useAuthority } from "../support/authority.js";
import { user } from "../support/cli.js";
import { missing } from "../support/needs.js";
import { scratch } from "../support/programs.js";
import { idOf, SKILL_MD, sh } from "./build.js";

const notary = useAuthority();
const PATHS = ["folder", "by-file/SKILL.md", "a.skill", "a.tar", "a.tgz", "a.tar.bz2"];

describe.skipIf(missing("zip", "unzip", "tar", "bzip2"))("every packaging, at the command line", () => {
  let [publisher, market, consumer, root] = [];
  const signed = (path) => join(root, path.replace(".tar.bz2", ".zip"));

  async function verifyAll(paths, ...options) {
    const { stdout } = await consumer.run("verify", ...paths, ...options, "--json");
    return stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
  }

  beforeAll(async () => {
    [publisher, consumer] = [user((await notary.publisher()).env), user()];
    market = user((await notary.marketplace()).env);
    await consumer.json("trust", "add", notary.url, "--yes");
    root = scratch({ "skill/SKILL.md": SKILL_MD, "skill/run.sh": "echo tidy\n" });
    const pack =
      "cp -r skill folder; cp -r skill by-file; zip -qr a.skill skill; tar cf a.tar skill; tar czf a.tgz -C skill .; tar cjf a.tar.bz2 skill";
    await sh(pack, root);
    for (const path of PATHS) {
      const out = path.endsWith(".bz2") ? ["--out", signed(path)] : [];
      await publisher.json("sign", join(root, path), ...out);
    }
    await sh("unzip -q a.zip -d unzipped; tar cjf signed.tar.bz2 -C unzipped skill", root);
  });

  it("is signed, and verifies under the ID that it had", async () => {
    const paths = [...PATHS.map(signed), join(root, "signed.tar.bz2")];
    const skill_id = await idOf(join(root, "skill"));
    expect(await verifyAll(paths)).toMatchObject(paths.map(() => ({ status: "verified", skill_id })));
  });

  it.for(PATHS)("is vetted and countersigned as %s", async (path) => {
    const skill_id = await idOf(join(root, "skill"));
    expect(await market.json("vet", join(root, path), "--status", "approved")).toMatchObject({ skill_id });
    const from = path.endsWith(".bz2") ? [join(root, "signed.tar.bz2"), "--out"] : [];
    await market.json("countersign", ...from, signed(path));
    const [report] = await verifyAll([signed(path)], "--require-vetted");
    expect(report).toMatchObject({ status: "verified", skill_id, marketplaces: [expect.anything()] });
  });

  it("takes a token, embedded or beside SKILL.md, that still verifies once unpacked", async () => {
    await sh("zip -qr both.zip skill; tar czf spa.tgz skill", root);
    await publisher.json("sign", join(root, "both.zip"), "--format", "both");
    await publisher.json("sign", join(root, "spa.tgz"), "--format", "spa");
    await sh("unzip -q both.zip -d both; mkdir spa; tar xf spa.tgz -C spa", root);
    const paths = ["both.zip", "spa.tgz", "both/skill", "spa/skill"].map((path) => join(root, path));
    expect(await verifyAll(paths)).toMatchObject(paths.map(() => ({ status: "verified" })));
  });

  it("fails with the cause once Finder or ClawHub has added to it, and verifies when the additions are named", async () => {
    await sh("mkdir -p __MACOSX/folder; echo x > __MACOSX/folder/._SKILL.md; zip -qr finder.zip folder __MACOSX", root);
    await sh("cp -r folder installed; echo {} > installed/_meta.json", root);
    const paths = [join(root, "finder.zip"), join(root, "installed")];
    const [finder, installed] = await verifyAll(paths);
    expect(finder).toMatchObject({ status: "failed", changes: { added: ["__MACOSX/folder/._SKILL.md"], removed: [] } });
    expect(JSON.stringify(finder)).toContain("Finder");
    expect(installed).toMatchObject({ status: "failed", changes: { added: ["_meta.json"] } });
    expect(JSON.stringify(installed)).toContain("ClawHub");
    const allowed = await verifyAll(paths, "--allow-extra", "__MACOSX/**", "--allow-extra", "_meta.json");
    expect(allowed).toMatchObject([{ status: "verified" }, { status: "verified" }]);
  });
});
