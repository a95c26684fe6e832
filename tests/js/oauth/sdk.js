// Kuzzle's two steps, with its SDK. tests/oauth_kuzzle_test.go starts the server and the provider.
const assert = require("node:assert/strict");
const { test } = require("node:test");
const { connect, overSocket, query, refused } = require("../sdk/support.js");

// consent does the first step, and plays the person at the provider.
async function consent(kuzzle, request = { strategy: "facebook", body: {} }) {
  const { statusCode, headers } = await query(kuzzle, "auth", "login", request);
  assert.equal(statusCode, 302);
  const answer = await fetch(headers.Location, { redirect: "manual" });
  return Object.fromEntries(new URL(answer.headers.get("location")).searchParams);
}

test("the code and the state log in, once", async () => {
  const kuzzle = await connect();
  const callback = await consent(kuzzle);
  await kuzzle.auth.login("facebook", callback);
  assert.deepEqual((await kuzzle.auth.getCurrentUser())._source.profileIds, ["default"]);
  assert.deepEqual(await kuzzle.auth.getMyCredentials("facebook"), {
    email: "ada@example.com",
    first_name: "Ada",
    avatar_url: "https://pictures.example/ada.png",
  });
  await refused((await connect()).auth.login("facebook", callback), 401, "plugin.strategy.missing_user");
});

test("both steps may name the strategy in the body", async () => {
  const kuzzle = await connect();
  const callback = await consent(kuzzle, { body: { strategy: "facebook" } });
  const { jwt } = await query(kuzzle, "auth", "login", { body: { strategy: "facebook", ...callback } });
  assert.match(jwt, /^kauth-/);
});

test("the code alone logs in on the socket that began", { skip: !overSocket }, async () => {
  const kuzzle = await connect();
  const { code } = await consent(kuzzle);
  await refused((await connect()).auth.login("facebook", { code }), 401, "plugin.strategy.missing_user");
  assert.match(await kuzzle.auth.login("facebook", { code }), /^kauth-/);
});
