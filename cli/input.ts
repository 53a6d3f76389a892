import { createReadStream } from 'node:fs';
import { UserError } from '../config/errors.ts';
import { describeFileError } from '../config/files.ts';

/** The bytes of `--file`, as they are. `-` is the standard input. */
export async function readInput(file: string, maxBytes = Infinity): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
      chunks.push(chunk);
      bytes += chunk.length;
      if (bytes > maxBytes) throw new UserError(`has more than the limit of ${maxBytes} bytes`);
    }
  } catch (error) {
    throw new UserError(`--file: ${file} ${describeFileError(error)}.`);
  }
  return Buffer.concat(chunks);
}
