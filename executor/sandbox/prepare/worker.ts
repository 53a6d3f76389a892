import { parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../../../config/errors.ts';
import { InvalidWasm } from '../wasm/reader.ts';
import { encodePrepared } from './cache.ts';
import { prepare } from './prepare.ts';

export type WorkerAnswer = { encoded: Uint8Array } | { invalid: boolean; message: string };

parentPort?.on('message', async (bytes: Uint8Array) => {
  let answer: WorkerAnswer;
  try {
    answer = { encoded: encodePrepared(await prepare(bytes, workerData)) };
  } catch (error) {
    answer = { invalid: error instanceof InvalidWasm, message: messageOf(error) };
  }
  parentPort?.postMessage(answer);
});
