import * as fc from "fast-check";
import { expect, test } from "vitest";
import { readSettings } from "../../src/config/read.ts";
import { ENV, settingPaths, stepsOf } from "./example.js";

const read = (changes, options) => readSettings({ ...ENV, ...changes }, options);
const namesIn = ({ problems = [] }) => problems.map((problem) => problem.split(" ")[0]);
const route = (more) => ({ BFF: { routes: [{ prefix: "/api", ...more }] } });
const provider = (more) => ({ BFF: { providers: [more] } });

test("the flat variables are enough, and the rest has its defaults", () => {
  expect(read().settings).toMatchObject({
    session: { idleSeconds: 604_800, maxSeconds: 2_592_000, sameSite: "lax", leaseMs: 1000, rotationGraceSeconds: 30 },
    providers: [{ issuer: ENV.OIDC_ISSUER, clientId: "app", redirectUri: `${ENV.APP_URL}/auth/callback` }],
    routes: [
      {
        prefix: "/api",
        upstream: { origin: "https://api.example.com", path: "/v1" },
        auth: "session",
        bearer: "refuse",
      },
    ],
  });
});

test("spaces, line ends and byte-order marks around any variable are dropped", () => {
  const pasted = Object.entries({ ...ENV, BFF: "{}" }).map(([name, value]) => [
    name,
    value.trim ? `\ufeff ${value}\r\n` : value,
  ]);
  expect(read(Object.fromEntries(pasted))).toEqual(read());
});

test.each([
  { APP_URL: "https://app.example.com/" },
  { APP_URL: "HTTPS://App.Example.com:443" },
  { API_URL: "https://api.example.com/v1/" },
  { OIDC_ISSUER: "https://login.example.com/.well-known/openid-configuration" },
  { SESSION_SECRET: `${ENV.SESSION_SECRET} ,` },
  { BFF: "" },
  { ADMIN_SECRET: "", OIDC_PRIVATE_KEY: "" },
  { BFF: { allowedOrigins: "" } },
  provider({ scopes: "openid, profile email," }),
])("%j means the same as the plain settings", (changes) => {
  expect(read(changes)).toEqual(read());
});

test("numbers, booleans and lists work as text, in a table or in JSON", () => {
  const BFF = {
    session: { idleSeconds: " 600", leaseMs: "0", deviceBinding: "True" },
    providers: [{ userInfo: "false" }],
    signIn: { groups: "Domain Users" },
  };
  for (const given of [BFF, JSON.stringify(BFF)]) {
    expect(read({ BFF: given }).settings).toMatchObject({
      session: { idleSeconds: 600, leaseMs: 0, deviceBinding: true },
      providers: [{ userInfo: false }],
      signIn: { groups: ["Domain Users"] },
    });
  }
});

test("the BFF variable wins over options in code key by key, and neither is changed", () => {
  const make = () => [{ session: { idleSeconds: 60 } }, { session: { idleSeconds: 1, maxSeconds: 99 }, routes: [] }];
  const [BFF, options] = make();
  expect(read({ BFF }, options).settings.session).toMatchObject({ idleSeconds: 60, maxSeconds: 99 });
  expect([BFF, options]).toEqual(make());
});

test("every problem is reported at once", () => {
  expect(namesIn(readSettings({})).sort()).toEqual(Object.keys(ENV).sort());
  const BFF = { sesion: {}, session: { leaseMs: -1, sameSite: "none" }, routes: [{ prefix: "/auth", auth: "yes" }] };
  expect(namesIn(read({ BFF, SESSION_SECRET: "short" })).sort()).toEqual([
    "BFF.routes[0].auth",
    "BFF.routes[0].prefix",
    "BFF.routes[0].upstream",
    "BFF.sesion",
    "BFF.session.leaseMs",
    "BFF.session.sameSite",
    "SESSION_SECRET",
  ]);
});

test.each([
  [{ BFF: { sesion: {} } }, 'BFF.sesion is not a setting; the nearest is "session"'],
  [
    { BFF: { session: { idle_seconds: 1 } } },
    'BFF.session.idle_seconds is not a setting; the nearest is "idleSeconds"',
  ],
  [route({ require: { group: "a" } }), 'BFF.routes[0].require.group is not a setting; the nearest is "groups"'],
  [provider({ clientSecret: "a" }), 'the nearest is "clientSecretVariable"'],
  [{ OIDC_ISSUER: undefined, OIDC_ISUER: "a" }, '"OIDC_ISUER" is set: is it misspelt?'],
  [{ API_URL: undefined, "\ufeffAPI_URL": "a" }, "byte-order mark"],
  [{ APP_URL: "app.example.com" }, "APP_URL must be an origin"],
  [{ APP_URL: "https://app.example.com/app" }, "APP_URL must be an origin"],
  [{ APP_URL: "http://app.example.com" }, "APP_URL must use https"],
  [{ APP_URL: "ht\ttp://app.example.com" }, "APP_URL must use https"],
  [{ APP_URL: "http://localhost.example.com" }, "APP_URL must use https"],
  [{ API_URL: "http://api.example.com" }, "API_URL must use https"],
  [{ API_URL: "https://203.0.113.1" }, "API_URL must use a host name"],
  [{ API_URL: "https://localhost" }, "API_URL must not be a loopback"],
  [{ API_URL: "https://app.example.com/v1" }, "API_URL points back at APP_URL"],
  [{ API_URL: "https://a:b@api.example.com" }, "API_URL must be a valid URL without a password"],
  [{ OIDC_ISSUER: "login.example.com" }, "OIDC_ISSUER must be a full URL"],
  [{ OIDC_ISSUER: "http://login.example.com" }, "OIDC_ISSUER must use https"],
  [{ OIDC_CLIENT_ID: 12345 }, "OIDC_CLIENT_ID must be text: put it in quotes"],
  [{ OIDC_CLIENT_SECRET: "demo-secret" }, "OIDC_CLIENT_SECRET is a secret of the demo"],
  [{ SESSION_SECRET: `demo-${ENV.SESSION_SECRET}` }, "SESSION_SECRET is a secret of the demo"],
  [{ SESSION_SECRET: `${ENV.SESSION_SECRET},short` }, "SESSION_SECRET must be at least 32"],
  [{ SESSION_SECRET: "a".repeat(40) }, "SESSION_SECRET must be random"],
  [{ ADMIN_SECRET: ENV.SESSION_SECRET }, "ADMIN_SECRET must differ"],
  [{ SESSIONS: "text" }, "SESSIONS is not bound"],
  [{ USER_RATE_LIMIT: "60" }, "USER_RATE_LIMIT is not bound"],
  [{ BFF: "{session: {}}" }, "BFF must be a TOML table or a JSON object"],
  [{ BFF: [] }, "BFF must be a TOML table or a JSON object"],
  [{ BFF: { session: { idleSeconds: "7d" } } }, "BFF.session.idleSeconds must be a whole number"],
  [{ BFF: { session: { deviceBinding: "no" } } }, "must be true or false"],
  [{ BFF: { signIn: { groups: [] } } }, "BFF.signIn.groups must not be empty"],
  [{ BFF: { signIn: { emailDomains: "," } } }, "BFF.signIn.emailDomains must not be empty"],
  [{ BFF: { allowedOrigins: ["https://*.example.com"] } }, "BFF.allowedOrigins[0] must be an origin"],
  [{ BFF: { signedOutUrl: "//evil.example" } }, "BFF.signedOutUrl must be a path or a URL"],
  [{ BFF: { signedOutUrl: "/auth/logout" } }, "BFF.signedOutUrl must not"],
  [{ BFF: { signedOutUrl: "https://app.example.com/auth/login?a=b" } }, "BFF.signedOutUrl must not"],
  [route({ auth: "none", require: { groups: ["a"] } }), 'BFF.routes[0].auth must be "session"'],
  [provider({ authorizationParams: { state: "a" } }), "authorizationParams.state is set by edge-bff"],
])("%j is one problem: %s", (changes, message) => {
  expect(read(changes)).toEqual({ problems: [expect.stringContaining(message)] });
});

test.each(["http://localhost:8787", "http://127.0.0.1:8787", "http://[::1]:8787"])(
  "%s may use plain HTTP and the demo's secrets",
  (APP_URL) => {
    const local = {
      OIDC_ISSUER: "http://127.0.0.1:1",
      API_URL: "http://localhost:2",
      SESSION_SECRET: `demo-${"a".repeat(32)}`,
    };
    expect(read({ APP_URL, ...local }).problems).toBeUndefined();
  },
);

test("an option that cannot be copied is a problem, not a crash", () => {
  expect(namesIn(read({}, { session: { idleSeconds: () => 1 } }))).toEqual(["BFF.session.idleSeconds"]);
});

test("junk settings never throw, hang or quote a secret, wherever it is pasted", async () => {
  const secrets = [ENV.SESSION_SECRET, ENV.OIDC_CLIENT_SECRET, "A3F09C1B7E5D42688B0FD1C2E4A79B35"];
  const hostile = [
    '{"toString":1}',
    '{"__proto__":{"a":1}}',
    '[{"toString":1}]',
    '{"constructor":[]}',
    "[null]",
    "[[]]",
    "[{}]",
  ];
  const junk = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.constantFrom(...hostile).map(JSON.parse),
    fc.constantFrom(
      "",
      " ",
      "/",
      "/api",
      "https://",
      "http://[",
      "https://a.example",
      "true",
      "1",
      "verify",
      "entra",
      "A",
    ),
    fc
      .constantFrom(...secrets)
      .chain((secret) => fc.constantFrom(secret, [secret], `https://a:${secret}@b.example`, `{"${secret}`)),
  );
  const paths = settingPaths().flatMap((path) =>
    stepsOf(path).map((_, index, steps) => steps.slice(0, index + 1).join(".")),
  );
  const places = fc.oneof(fc.constantFrom(...Object.keys(ENV), "BFF", "ADMIN_SECRET", "OIDC_PRIVATE_KEY"), {
    weight: 4,
    arbitrary: fc.constantFrom(...new Set(paths)).map((path) => `BFF.${path}`),
  });
  const put = (into, [step, ...rest], value) => {
    const base = into !== null && typeof into === "object" ? into : step === "0" ? [] : {};
    return Object.assign(Array.isArray(base) ? [...base] : { ...base }, {
      [step]: rest.length ? put(base[step], rest, value) : value,
    });
  };
  await fc.assert(
    fc.property(fc.array(fc.tuple(places, junk), { minLength: 1, maxLength: 5 }), (changes) => {
      const { settings, problems } = readSettings(
        changes.reduce((env, [place, value]) => put(env, place.split("."), value), ENV),
      );
      expect(settings === undefined).toBe(problems?.length > 0);
      for (const secret of secrets) expect(String(problems)).not.toContain(secret);
    }),
    { seed: 2, numRuns: 1500 },
  );
});
