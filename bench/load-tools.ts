// Each tool resolves with the requests that it finished, how many of them failed, and times in microseconds.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { writeFiles } from '../test/support/node.ts';
import { mustRun, scratch } from '../test/support/processes.ts';

const REPORT = `function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests":%d,"microseconds":%d,"errors":%d,"p50":%d,"p99":%d}', summary.requests, summary.duration,
    e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(50), latency:percentile(99)))
end`;
/** Over HTTP/2 the requests in flight share connections, this many to each. */
const STREAMS = 8;
/** Roughly what it can open. */
const CONNECTIONS_PER_SECOND = 2_000;

const headerFlags = (headers = {}) => Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);

/** `lua` may change the request. */
export async function wrk(system, { path = '/', connections = 64, lua = '', headers, tls }, seconds) {
  const host = tls ? 'localhost' : 'site.test';
  const script = `wrk.headers["Host"] = "${host}"\n${lua}\n${system.lua ?? ''}\n${REPORT}`;
  const { stdout } = await mustRun('wrk', [
    ...['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '10s', ...headerFlags(headers)],
    ...['-s', join(writeFiles(scratch(), { 'run.lua': script }), 'run.lua')],
    `${tls ? 'https://localhost' : 'http://127.0.0.1'}:${system.port}${system.path ?? path}`,
  ]);
  return JSON.parse(stdout.trim().split('\n').at(-1));
}

/** `tls` is the protocol. Every system must agree on it, and on the one cipher and curve that are offered. */
export async function h2load({ port }, { path = '/', connections = 64, headers, tls }, seconds) {
  const log = join(scratch(), 'requests');
  // With a duration, h2load never stops if it has to connect again.
  const reconnects = headers?.connection === 'close';
  const length = reconnects ? `-n${seconds * CONNECTIONS_PER_SECOND}` : `-D${seconds}`;
  const { stdout } = await mustRun('h2load', [
    ...(tls === 'h2' ? [`-c${connections / STREAMS}`, `-m${STREAMS}`] : [`-c${connections}`, '--h1']),
    ...[length, '--tls13-ciphers=TLS_AES_128_GCM_SHA256', '--groups=X25519', `--log-file=${log}`],
    ...[...headerFlags(headers), `--connect-to=127.0.0.1:${port}`, `https://localhost:${port}${path}`],
  ]);
  if (!stdout.includes(`Application protocol: ${tls}\n`) || !stdout.includes('TLSv1.3'))
    throw new Error(`h2load did not get ${tls} over TLS 1.3:\n${stdout}`);
  const [, succeeded, errors] = /(\d+) succeeded, (\d+) failed/.exec(stdout).map(Number);
  const times = Float64Array.from(readFileSync(log, 'latin1').trim().split('\n'), (line) => line.split('\t')[2]).sort();
  rmSync(log);
  const [p50, p99] = [0.5, 0.99].map((part) => times[Math.floor(part * times.length)]);
  const microseconds = 1e6 * (reconnects ? succeeded / Number(/([\d.]+) req\/s/.exec(stdout)[1]) : seconds);
  return { requests: succeeded + errors, errors, microseconds, p50, p99 };
}
