const assert = require("node:assert/strict");
const { test } = require("node:test");
const { setTimeout: sleep } = require("node:timers/promises");
const { admin, connect, credentials, event, login, newUser, overSocket, query, refused } = require("./support");

const hour = 3_600_000;

test("an anonymous client learns who it is and how to log in", async () => {
  const kuzzle = await connect();
  assert.deepEqual(await kuzzle.auth.getStrategies(), ["local"]);
  assert.deepEqual(await kuzzle.auth.checkToken(), { valid: true, kuid: "-1", expiresAt: null });
  assert.deepEqual((await kuzzle.auth.getCurrentUser()).serialize(), { _id: "-1", _source: { name: "Anonymous", profileIds: ["anonymous"] } });
  assert.equal(await kuzzle.isAuthenticated(), false);
  await refused(kuzzle.auth.refreshToken(), 401, "security.rights.unauthorized");
  await refused(kuzzle.auth.logout(), 401, "security.rights.unauthorized");
});

test("query logs in, with the strategy as an argument or in the body", async () => {
  for (const request of [{ strategy: "local", body: credentials("admin") }, { body: { strategy: "local", ...credentials("admin") } }]) {
    const { _id, jwt } = await query(await connect(), "auth", "login", request);
    assert.equal(_id, "admin");
    assert.equal((await (await connect(jwt)).auth.getCurrentUser())._id, "admin");
  }
});

test("login refuses wrong credentials, strategies and lifetimes", async () => {
  const { auth } = await connect();
  await refused(auth.login("local", { username: "admin", password: "wrong" }), 401, "plugin.strategy.missing_user");
  await refused(auth.login("local", credentials("nobody")), 401, "plugin.strategy.missing_user");
  await refused(auth.login("telepathy", credentials("admin")), 400, "security.credentials.unknown_strategy");
  await refused(auth.login("local", credentials("admin"), "soon"), 400, "api.assert.invalid_argument");
  await refused(auth.login("local", credentials("admin"), "31d"), 400, "security.token.ttl_exceeded");
  await refused(auth.login("local", credentials("admin"), -1), 400, "security.token.ttl_exceeded");
  assert.equal(auth.authenticationToken, null);
});

test("a token is checked, refreshed and logged out", async () => {
  const other = await newUser("ada");
  const kuzzle = await login("ada", "2h");
  const first = kuzzle.jwt;
  assert.match(first, /^kauth-/);
  assert.equal(kuzzle.authenticated, true);
  const { expiresAt, ...checked } = await kuzzle.auth.checkToken();
  assert.deepEqual(checked, { valid: true, kuid: "ada" });
  assert.ok(expiresAt > Date.now() + hour && expiresAt <= Date.now() + 2 * hour);
  assert.equal(kuzzle.auth.authenticationToken.expiresAt, Math.floor(expiresAt / 1000));

  const fresh = await kuzzle.auth.refreshToken({ expiresIn: 3 * hour });
  assert.deepEqual([fresh._id, fresh.jwt, fresh.ttl], ["ada", kuzzle.jwt, 3 * hour]);
  assert.notEqual(fresh.jwt, first);
  await refused((await connect(first)).auth.refreshToken(), 401, "security.token.invalid");

  await kuzzle.auth.logout();
  assert.equal(kuzzle.jwt, null);
  for (const token of [first, fresh.jwt, "junk"]) {
    assert.deepEqual(await kuzzle.auth.checkToken(token), { valid: false, state: "Invalid token." });
  }
  assert.equal(await other.isAuthenticated(), true);
  await (await login("ada")).auth.logout({ global: true });
  assert.equal(await other.isAuthenticated(), false);
});

test("a single-use token works once", async () => {
  const kuzzle = await newUser("once");
  const { token, singleUse, ttl } = await query(kuzzle, "auth", "createToken", { singleUse: true });
  assert.deepEqual([singleUse, ttl], [true, hour]);
  const bearer = await connect(token);
  assert.equal((await bearer.auth.getCurrentUser())._id, "once");
  await refused(bearer.auth.getCurrentUser(), 401, "security.token.invalid");
  await refused(query(kuzzle, "auth", "createToken", { expiresIn: -1 }), 400, "security.token.invalid_expiration");
});

test("tokenExpired fires when a token runs out", async () => {
  await newUser("brief");
  const kuzzle = await connect();
  const jwtAtExpiry = event(kuzzle, "tokenExpired").then(() => kuzzle.jwt);
  const asked = Date.now();
  await kuzzle.auth.login("local", credentials("brief"), "1s");
  // A socket is told unasked.
  if (!overSocket) {
    await sleep(1100);
    await refused(kuzzle.auth.getCurrentUser(), 401, "security.token.invalid");
  }
  assert.equal(await jwtAtExpiry, null);
  assert.ok(Date.now() - asked >= 990);
});

test("after a revocation the SDK's authenticator logs in again", async () => {
  const kuzzle = await newUser("revoked");
  kuzzle.authenticator = () => kuzzle.auth.login("local", credentials("revoked"));
  const again = event(kuzzle, "reAuthenticated");
  assert.equal(await query(await admin(), "security", "revokeTokens", { _id: "revoked" }), null);
  await refused(kuzzle.auth.getCurrentUser(), 401, "security.token.invalid");
  await again;
  assert.equal((await kuzzle.auth.getCurrentUser())._id, "revoked");
});

// The SDK's token parser knows neither base64url nor UTF-8. Runs of three reach every alignment in base64.
for (const kuid of ["zoë-李-🔑", ">>>???~~~", "a/b c+d%2F#&=,"]) {
  test(`the kuid ${kuid} survives tokens and URLs`, async () => {
    const kuzzle = await newUser(kuid);
    const { security } = await admin();
    assert.equal(kuzzle.auth.authenticationToken.userId, kuid);
    assert.equal(kuzzle.authenticated, true);
    assert.equal((await kuzzle.auth.refreshToken())._id, kuid);
    kuzzle.setAPIKey((await security.createApiKey(kuid, "odd"))._source.token);
    assert.equal(kuzzle.auth.authenticationToken.userId, kuid);
    assert.equal((await kuzzle.auth.getCurrentUser())._id, kuid);
    assert.deepEqual(await security.getCredentialsById("local", kuid), { username: kuid, kuid });
    assert.deepEqual(await security.deleteUser(kuid), { _id: kuid });
  });
}

test("the envelope echoes the request", async () => {
  const kuzzle = await connect();
  const reply = await kuzzle.query({ controller: "auth", action: "getStrategies", volatile: { trace: 7 } });
  assert.deepEqual([reply.status, reply.error, reply.controller, reply.action, reply.volatile.trace], [200, null, "auth", "getStrategies", 7]);
  await refused(kuzzle.auth.getStrategies({ volatile: { sdkName: "js@6.2.0" } }), 400, "api.process.incompatible_sdk_version");
});
