import { after, afterEach } from 'node:test';

const tasks = [];

/** Runs `task` when the test file or the benchmark ends, the latest first. */
export const atEnd = (task) => tasks.unshift(task);

export async function cleanUp() {
  for (const task of tasks.splice(0)) await task();
}

const isTestFile = process.argv[1]?.endsWith('.test.ts');

/** A benchmark has no tests, and never runs it. */
export const afterEachTest = (check) => isTestFile && afterEach(check);

if (isTestFile) after(cleanUp);
