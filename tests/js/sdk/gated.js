// The auth controller over HTTP, on a site in front of an app. The user ada exists.
const assert = require("node:assert/strict");
const { test } = require("node:test");
const { connect, credentials, ids, login, query, refused } = require("./support");

const get = (path, jwt) => fetch(`http://127.0.0.1:${process.env.SDK_PORT}${path}`, { headers: { authorization: `Bearer ${jwt}` } });

test("the auth controller works", async () => {
  const kuzzle = await login("ada");
  const { auth } = kuzzle;
  assert.deepEqual(await auth.getStrategies(), ["local"]);
  assert.equal((await auth.refreshToken())._id, "ada");
  assert.equal((await auth.checkToken()).kuid, "ada");
  await auth.updateSelf({ name: "Ada" });
  assert.equal((await auth.getCurrentUser())._source.name, "Ada");
  assert.ok((await auth.getMyRights()).some((right) => right.controller === "auth"));
  assert.equal(await auth.checkRights({ controller: "security", action: "getUser" }), false);

  const shown = { username: "ada", kuid: "ada" };
  assert.equal(await auth.deleteMyCredentials("local"), true);
  assert.equal(await auth.credentialsExist("local"), false);
  assert.equal(await auth.validateMyCredentials("local", credentials("ada")), true);
  assert.deepEqual(await auth.createMyCredentials("local", credentials("lovelace")), { ...shown, username: "lovelace" });
  assert.deepEqual(await auth.updateMyCredentials("local", { username: "ada" }), shown);
  assert.deepEqual(await auth.getMyCredentials("local"), shown);

  const key = await auth.createApiKey("script");
  assert.deepEqual(ids((await auth.searchApiKeys()).hits), [key._id]);
  assert.equal((await get("/", key._source.token)).status, 200);
  await auth.deleteApiKey(key._id);
  assert.equal((await get("/", key._source.token)).status, 401);

  const { jwt } = kuzzle;
  await auth.logout();
  assert.equal((await get("/", jwt)).status, 401);
  await refused((await connect(jwt)).auth.getCurrentUser(), 401, "security.token.invalid");
});

test("query logs in", async () => {
  const { jwt } = await query(await connect(), "auth", "login", { strategy: "local", body: credentials("ada") });
  assert.equal((await get("/", jwt)).status, 200);
});

test("the app keeps the paths that Kuzzle would take", async () => {
  const kuzzle = await login("admin");
  for (const path of ["/", "/users", "/users/ada", "/users/_me", "/roles/admin", "/strategies", "/credentials/local/_me"]) {
    const seen = await (await get(path, kuzzle.jwt)).json();
    assert.deepEqual([seen.URI, seen.Header["X-Kuid"]], [path, ["admin"]]);
  }
  await assert.rejects(kuzzle.security.getUser("ada"), /No URL found/);
});
