import { build } from "esbuild";
import { Miniflare } from "miniflare";
import { expect, it, onTestFinished } from "vitest";
import { sourceFromFiles } from "../../src/skill/source.js";
import { verifySkill } from "../../src/verify/index.js";
import { SKILL_MD } from "../cli/skills.js";
import { useAuthority } from "../support/authority.js";
import { PROJECT } from "../support/needs.js";

const notary = useAuthority();

const WORKER = `
import { certify, generateKey, importSigner, readSkill, SkillnotaryClient, signSkill, sourceFromFiles } from "skillnotary/client";
export default {
  async fetch(request) {
    const { url, token, skillMd } = await request.json();
    const client = new SkillnotaryClient({ url, token });
    const { pkcs8, spki } = await generateKey("P-256");
    const credential = await certify(client, await importSigner(pkcs8, spki));
    const skill = await readSkill(sourceFromFiles([["SKILL.md", new TextEncoder().encode(skillMd)]]));
    const { write } = await signSkill(skill, { client, credential, format: "both" });
    return Response.json([...write].map(([name, bytes]) => [name, [...bytes]]));
  },
};`;

it("the built client signs a skill where there are only Web APIs", async () => {
  const stdin = { contents: WORKER, resolveDir: PROJECT };
  const { outputFiles } = await build({ stdin, bundle: true, write: false, format: "esm", platform: "browser" });
  const modules = [{ type: "ESModule", path: "worker.js", contents: outputFiles[0].text }];
  const workerd = new Miniflare({ modules, compatibilityDate: "2026-01-01", cf: false });
  onTestFinished(() => workerd.dispose());
  const { token, handle } = await notary.publisher();
  const body = JSON.stringify({ url: notary.url, token, skillMd: SKILL_MD });
  const answer = await (await workerd.dispatchFetch("http://localhost/", { method: "POST", body })).text();
  expect(answer).toMatch(/^\[/);
  const files = JSON.parse(answer).map(([name, bytes]) => [name, Uint8Array.from(bytes)]);
  const trust = [{ issuer: notary.url, root: (await notary.get("/v1/ca/root.pem")).text }];
  expect(await verifySkill(sourceFromFiles(files), { trust })).toMatchObject({
    status: "verified",
    publisher: { handle },
  });
});
