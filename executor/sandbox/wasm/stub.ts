import { OP, SECTION } from './opcodes.ts';
import { Reader, readSections } from './reader.ts';

/** Whether every function that the module exports traps at once or is empty. */
export function isStub(module: Uint8Array): boolean {
  const sections = readSections(module);
  const code = sections.find(({ id }) => id === SECTION.code);
  if (!code || sections.some(({ id }) => id === SECTION.import)) return false;
  const reader = new Reader(code.body);
  const bodies = reader.vector(() => reader.take(reader.u32()));
  return bodies.every(
    ([locals, first, second]) =>
      locals === 0 && (first === OP.unreachable || (first === OP.end && second === undefined)),
  );
}
