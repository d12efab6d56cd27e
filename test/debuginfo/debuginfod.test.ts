import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { fetchDebugInfo } from "../../src/debuginfo/debuginfod.js";
import { bin, fixture, scratch } from "../support/cli.js";

const TOY = readFileSync(fixture("toy-kernel/toy.elf"));
const ID = "66fdb74f6af7b95638a9badb71ea3a39a7bc3688";
const LOG = `BUG: kernel NULL pointer dereference, address: 0000000000000000
Oops: 0000 [#1] SMP
CPU: 0 PID: 1 Comm: sh Not tainted 6.12.0-toy #1 ${ID}
RIP: 0010:helper+0x0/0x11
---[ end trace 0000000000000000 ]---
`;

/** A server on loopback that lasts as long as the test, and the requests that it got. */
async function serve(t, answer = (response) => response.end(TOY)) {
  const requests = [];
  const server = createServer((request, response) => answer(response, requests.push(request)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, requests, server };
}

async function fetchFrom(urls, settings = {}, buildId = ID) {
  const env = { DEBUGINFOD_URLS: urls, DEBUGINFOD_CACHE_PATH: scratch(), ...settings };
  const warnings = [];
  const path = await fetchDebugInfo(buildId, { env, warn: (_, message) => warnings.push(message) });
  return { path, warnings: warnings.join("\n"), env, cache: env.DEBUGINFOD_CACHE_PATH };
}

function cli(args, env, input = LOG) {
  return new Promise((resolve) => {
    const done = (error, stdout, stderr) => resolve({ status: error?.code ?? 0, stdout, stderr });
    execFile(process.execPath, [bin, ...args], { env }, done).stdin.end(input);
  });
}

const reply = (status, headers) => (response) => response.writeHead(status, headers).end();
const half = (response) => response.writeHead(200, { "content-length": TOY.length }).write(TOY.subarray(0, 2000));

test("a file is fetched once, into the cache of elfutils", async (t) => {
  const { url, requests } = await serve(t);
  const { path, cache, env } = await fetchFrom(`${url}/`);
  assert.equal(path, join(cache, ID, "debuginfo"));
  assert.deepEqual([readFileSync(path), readdirSync(cache)], [TOY, [ID]]);
  assert.equal((await fetchFrom(url, env)).path, path);
  assert.deepEqual(
    requests.map((request) => request.url),
    [`/buildid/${ID}/debuginfo`],
  );
});

test("the cache is where elfutils puts it", async (t) => {
  const { url } = await serve(t);
  const [HOME, XDG_CACHE_HOME] = [scratch(), scratch()];
  const pathWith = async (env) => (await fetchFrom(url, { DEBUGINFOD_CACHE_PATH: "", HOME, ...env })).path;
  assert.equal(await pathWith({}), join(HOME, ".cache/debuginfod_client", ID, "debuginfo"));
  assert.equal(await pathWith({ XDG_CACHE_HOME }), join(XDG_CACHE_HOME, "debuginfod_client", ID, "debuginfo"));
  mkdirSync(join(HOME, ".debuginfod_client_cache"));
  assert.equal(await pathWith({ XDG_CACHE_HOME }), join(HOME, ".debuginfod_client_cache", ID, "debuginfo"));
});

const FAILURES = [
  ["not found", reply(404), /^$/],
  ["a server error", reply(503), /HTTP status 503/],
  ["a dropped connection", (response) => (half(response), response.socket.end()), /broke off/],
  [
    "a short file that the server calls whole",
    (response) => response.end(TOY.subarray(0, 3000)),
    /not a whole ELF file/,
  ],
  ["a web page", (response) => response.end("<html>"), /not a whole ELF file/],
  ["another build", (response) => response.end(readFileSync(fixture("quickstart/crashlab.ko"))), /with that build ID/],
  ["a silent server", () => {}, /DEBUGINFOD_TIMEOUT/, { DEBUGINFOD_TIMEOUT: "1" }],
  ["a stalled download", half, /DEBUGINFOD_MAXTIME/, { DEBUGINFOD_MAXTIME: "1" }],
  ["a file announced as too large", half, /DEBUGINFOD_MAXSIZE/, { DEBUGINFOD_MAXSIZE: "3000" }],
  [
    "a file that turns out too large",
    (response) => response.write(TOY),
    /DEBUGINFOD_MAXSIZE/,
    { DEBUGINFOD_MAXSIZE: "3000" },
  ],
  ["a redirect loop", reply(302, { location: "/again" }), /too many redirects/],
  [
    "a redirect to a local file",
    reply(302, { location: pathToFileURL(fixture("toy-kernel/toy.elf")).href }),
    /not supported/,
  ],
];

test("a failed download leaves nothing in the cache", { concurrency: true }, async (t) => {
  const check = ([name, answer, warning, settings]) =>
    t.test(name, async (t) => {
      const { path, warnings, cache } = await fetchFrom((await serve(t, answer)).url, settings);
      assert.deepEqual([path, readdirSync(cache)], [undefined, []]);
      assert.match(warnings, warning);
    });
  await Promise.all(FAILURES.map(check));
});

test("an interrupted download leaves nothing either", async (t) => {
  const { url, server } = await serve(t, half);
  const cache = scratch();
  const child = spawn(process.execPath, [bin, "stacktrace"], {
    env: { DEBUGINFOD_URLS: url, DEBUGINFOD_CACHE_PATH: cache },
  });
  child.stdin.end(LOG);
  await once(server, "request");
  child.kill("SIGINT");
  assert.deepEqual([await once(child, "close"), readdirSync(cache)], [[null, "SIGINT"], []]);
});

test("a passing fault is retried, and each server is asked in turn", async (t) => {
  const missing = await serve(t, reply(404));
  const flaky = await serve(t, (response, count) => (count < 3 ? reply(500)(response) : response.end(TOY)));
  const { path, warnings } = await fetchFrom(`${missing.url} ${flaky.url}`);
  assert.deepEqual([readFileSync(path), warnings, missing.requests.length], [TOY, "", 1]);
});

test("a server that timed out is not asked again in that run", async (t) => {
  const { url, requests } = await serve(t, () => {});
  const { env } = await fetchFrom(url, { DEBUGINFOD_TIMEOUT: "1" });
  assert.equal(await fetchDebugInfo("0123456789abcdef", { env, warn: assert.fail }), undefined);
  assert.equal(requests.length, 1);
});

test("the user's headers and password go to their server alone", async (t) => {
  const storage = await serve(t);
  const front = await serve(t, reply(307, { location: `${storage.url}/blob` }));
  const DEBUGINFOD_HEADERS_FILE = join(scratch(), "headers");
  writeFileSync(DEBUGINFOD_HEADERS_FILE, "X-Token: made-up\n\n");
  assert.ok((await fetchFrom(front.url, { DEBUGINFOD_HEADERS_FILE })).path);
  assert.deepEqual(
    [front, storage].map(({ requests }) => requests[0].headers["x-token"]),
    ["made-up", undefined],
  );

  const refusing = await serve(t, reply(401));
  const { warnings } = await fetchFrom(refusing.url.replace("//", "//user:made-up@"));
  assert.ok(refusing.requests[0].headers.authorization);
  assert.equal(warnings, `debuginfod ${refusing.url}: build ID ${ID}: HTTP status 401`);
});

test("a recent miss of elfutils is heeded; an old one, or a damaged file, is replaced", async (t) => {
  const { url, requests } = await serve(t);
  const DEBUGINFOD_CACHE_PATH = scratch();
  const path = join(DEBUGINFOD_CACHE_PATH, ID, "debuginfo");
  mkdirSync(join(path, ".."));
  writeFileSync(path, "");
  assert.deepEqual([(await fetchFrom(url, { DEBUGINFOD_CACHE_PATH })).path, requests.length], [undefined, 0]);
  utimesSync(path, 1, 1);
  assert.deepEqual(readFileSync((await fetchFrom(url, { DEBUGINFOD_CACHE_PATH })).path), TOY);

  const damaged = scratch();
  mkdirSync(join(damaged, ID));
  writeFileSync(join(damaged, ID, "debuginfo"), TOY.subarray(0, 1000));
  assert.deepEqual(readFileSync((await fetchFrom(url, { DEBUGINFOD_CACHE_PATH: damaged })).path), TOY);
});

test("a folder serves as a server", async () => {
  const folder = scratch();
  mkdirSync(join(folder, "buildid", ID), { recursive: true });
  writeFileSync(join(folder, "buildid", ID, "debuginfo"), TOY);
  assert.deepEqual(readFileSync((await fetchFrom(pathToFileURL(folder).href)).path), TOY);
});

test("only a build ID goes into a URL or a path", async (t) => {
  const { url, requests } = await serve(t);
  for (const text of ["../other", `${ID}/..`, "", "abc"])
    assert.equal((await fetchFrom(url, {}, text)).path, undefined);
  assert.equal(requests.length, 0);
});

test("a cache that cannot be written is told", async (t) => {
  const { path, warnings } = await fetchFrom((await serve(t)).url, {
    DEBUGINFOD_CACHE_PATH: fixture("toy-kernel/toy.elf"),
  });
  assert.equal(path, undefined);
  assert.match(warnings, /cannot write to the debuginfod cache/);
});

test("decode and stacktrace fetch by the log's build ID, and only when DEBUGINFOD_URLS is set", async (t) => {
  const { url, requests } = await serve(t);
  for (const command of ["decode", "stacktrace"]) {
    const DEBUGINFOD_CACHE_PATH = scratch();
    assert.match((await cli([command], { DEBUGINFOD_URLS: url, DEBUGINFOD_CACHE_PATH })).stdout, /lib\/helper.c:26/);
    assert.doesNotMatch((await cli([command], { DEBUGINFOD_URLS: " ", DEBUGINFOD_CACHE_PATH })).stdout, /helper.c/);
  }
  assert.equal(requests.length, 2);
});

test("where no server has the kernel, stacktrace passes the log on and fails", async (t) => {
  const env = { DEBUGINFOD_URLS: (await serve(t, reply(404))).url, DEBUGINFOD_CACHE_PATH: scratch() };
  const { status, stdout, stderr } = await cli(["stacktrace"], env);
  assert.deepEqual([status, stdout], [2, LOG.replace("0010:", "")]);
  assert.match(stderr, /no vmlinux found/);
});
