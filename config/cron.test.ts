import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { inZone, Timetable } from './cron.ts';
import { UserError } from './errors.ts';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

function ticks(expression, zone, from, count) {
  const timetable = new Timetable(expression, zone);
  let time = Date.parse(from);
  return Array.from({ length: count }, () => {
    time = timetable.next(time);
    return inZone(time, zone);
  });
}

test('five fields, six with seconds, names of days, and a zone', () => {
  assert.deepEqual(ticks('0 6 * * MON-FRI', 'Europe/Oslo', '2030-07-05T04:00:00Z', 2), [
    '2030-07-08T06:00:00+02:00',
    '2030-07-09T06:00:00+02:00',
  ]);
  assert.deepEqual(ticks('*/20 * * * * *', 'UTC', '2030-01-01T00:00:20.500Z', 2), [
    '2030-01-01T00:00:40Z',
    '2030-01-01T00:01:00Z',
  ]);
  assert.deepEqual(ticks('0 0 29 2 *', 'America/St_Johns', '2030-01-01T00:00:00Z', 1), ['2032-02-29T00:00:00-03:30']);
  assert.deepEqual(ticks('@daily', 'UTC', '2030-01-01T05:00:00Z', 1), ['2030-01-02T00:00:00Z']);
});

test('a fixed time runs once on a day that skips it or has it twice, and an interval keeps its pace', () => {
  assert.deepEqual(ticks('30 2 * * *', 'Europe/Oslo', '2030-03-30T12:00:00Z', 2), [
    '2030-03-31T03:00:00+02:00',
    '2030-04-01T02:30:00+02:00',
  ]);
  assert.deepEqual(ticks('30 2,14 * * *', 'Europe/Oslo', '2030-10-26T20:00:00Z', 2), [
    '2030-10-27T02:30:00+02:00',
    '2030-10-27T14:30:00+01:00',
  ]);
  assert.deepEqual(ticks('0 * * * *', 'Europe/Oslo', '2030-10-26T23:30:00Z', 3), [
    '2030-10-27T02:00:00+02:00',
    '2030-10-27T02:00:00+01:00',
    '2030-10-27T03:00:00+01:00',
  ]);
});

test('around changes of the clock, ticks are those that watching the clock gives, from wherever one looks', () => {
  const changes = Object.entries({
    'Europe/Oslo': ['2030-03-31T01:00Z', '2030-10-27T01:00Z'],
    'America/New_York': ['2030-03-10T07:00Z', '2030-11-03T06:00Z'],
    'Australia/Lord_Howe': ['2030-04-06T15:00Z', '2030-10-05T15:30Z'],
    'America/Santiago': ['2030-04-07T03:00Z', '2030-09-08T04:00Z'],
    'America/Nuuk': ['2030-03-31T01:00Z', '2030-10-27T01:00Z'],
  }).flatMap(([zone, times]) =>
    times.map((text) => {
      const at = Date.parse(text);
      const watched = Array.from({ length: 4 * 96 }, (_, step) => at - 2 * DAY + step * 15 * MINUTE);
      return { zone, at, clock: watched.map((time) => [time, Date.parse(`${inZone(time, zone).slice(0, 19)}Z`)]) };
    }),
  );
  const hours = fc.constantFrom('*', '0', '1', '2', '23', '2,14', '1-3');
  const minutes = fc.constantFrom(0, 15, 30, 45);
  const offset = fc.integer({ min: -2 * HOUR, max: 2 * HOUR });
  const property = fc.property(
    fc.constantFrom(...changes),
    minutes,
    hours,
    offset,
    ({ zone, at, clock }, minute, hour, by) => {
      const listed = { '*': [...Array(24).keys()], '1-3': [1, 2, 3] }[hour] ?? hour.split(',').map(Number);
      const fits = (wall) => new Date(wall).getUTCMinutes() === minute && listed.includes(new Date(wall).getUTCHours());
      let furthest = clock[0][1];
      const expected = clock.flatMap(([time, wall]) => {
        let isDue = hour === '*' && fits(wall);
        for (; furthest < wall; furthest += 15 * MINUTE) isDue ||= hour !== '*' && fits(furthest + 15 * MINUTE);
        return isDue ? [time] : [];
      });
      const timetable = new Timetable(`${minute} ${hour} * * *`, zone);
      const now = at + by;
      assert.equal(
        timetable.next(now),
        expected.find((time) => time > now),
      );
      assert.equal(
        timetable.latest(now - 400 * DAY, now),
        expected.findLast((time) => time <= now),
      );
      assert.equal(
        timetable.latest(
          expected.findLast((time) => time <= now),
          now,
        ),
        undefined,
      );
    },
  );
  fc.assert(property, { seed: 14, numRuns: Number(process.env.RUNS ?? 300) });
});

test('any text gives a timetable that moves on, or a message', () => {
  const field = fc.oneof(
    fc.constantFrom('*', '*', '*', '?', '1', '0', '*/5', '1-5', 'L', 'MON', '5#2', '*/0', '60', '5-1', '1,,2'),
    fc.string({ maxLength: 3 }),
  );
  const property = fc.property(fc.array(field, { minLength: 4, maxLength: 7 }), (fields) => {
    let timetable;
    try {
      timetable = new Timetable(fields.join(' '), 'Asia/Kolkata');
    } catch (error) {
      return error instanceof UserError;
    }
    const first = timetable.next(2e12);
    return first > 2e12 && timetable.next(first) > first;
  });
  fc.assert(property, { seed: 14, numRuns: 2_000 });
});
