import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { useAuthority } from "../support/authority.js";
import { user } from "../support/cli.js";
import { scratch } from "../support/programs.js";

const notary = useAuthority();

it("writes a new or rotated access token to --token-out, and does not print it", async () => {
  const acme = await notary.publisher();
  const [first, second, third] = ["1", "2", "3"].map((name) => join(scratch(), name));
  const made = await user(acme.env).json("access-token", "create", "--token-out", first);
  const rotated = await user(acme.env).json("access-token", "rotate", made.id, "--token-out", second);
  const refused = await user(acme.env).run("access-token", "rotate", "--token-out", first);
  expect(refused.stderr).toContain("exists already");
  const { stdout } = await user(acme.env).run("access-token", "rotate", "--token-out", third);

  expect([made.token_file, rotated.token_file]).toEqual([first, second]);
  expect(JSON.stringify([made, rotated, stdout])).not.toContain("snt_");
  expect(statSync(first).mode & 0o777).toBe(0o600);
  for (const file of [second, third]) {
    const holder = user({ ...acme.env, SKILLNOTARY_TOKEN: readFileSync(file, "utf8") });
    expect(await holder.json("whoami")).toMatchObject({ handle: acme.handle });
  }
});

it("takes a key ID that starts with a hyphen for one, not for options", async () => {
  const acme = await notary.publisher();
  const kid = `-V${"A".repeat(41)}`;
  const row = [kid, acme.handle, "A".repeat(43), "ab".repeat(32)];
  await notary.sql(
    "insert into publisher_keys (kid, publisher, x, block_id, created_at) values (?, ?, ?, ?, 0)",
    ...row,
  );
  expect(await user(acme.env).json("spa-key", "revoke", kid)).toMatchObject({ kid, status: "revoked" });
});

it("reads --reason in the same way wherever something is revoked", async () => {
  const acme = await notary.publisher();
  const operator = user(notary.operator.env);
  const { kid } = await user(acme.env).json("spa-key", "add");
  expect((await user(acme.env).run("spa-key", "revoke", "--reason", "key-compromise", "--", kid)).code).toBe(0);
  const from = ["--revoke-from", "2024-03-01T00:00:00Z"];
  await operator.json("publisher", "suspend", acme.handle, ...from, "--reason", "KEY_COMPROMISE");
  const { id } = (await notary.ok("GET", "/v1/keys")).keys.find(({ purpose }) => purpose === "log");
  const refused = await operator.run("key", "revoke", id, "--reason", "privilege-withdrawn");
  expect(refused.stderr).toContain("must be one of keyCompromise, superseded, cessationOfOperation.");
  await operator.json("key", "revoke", id, "--reason", "cessation-of-operation");
});
