// What the engine holds for a guest outside its memories. The figures are generous, so that the limits hold.
import { EXNREF, I32, V128 } from './opcodes.ts';

export const OBJECT_BYTES = 32;
export const TABLE_ELEMENT_BYTES = 32;
/** A global, or an entry of an element segment. */
export const SLOT_BYTES = 16;
/** An exception with up to `NARROW_TAG` values. */
export const EXCEPTION_BYTES = 1_024;
export const NARROW_TAG = 4;
export const EXCEPTION_VALUE_BYTES = 64;
/** As many references as fit on a guest's stack. */
export const MAX_EXCEPTIONS_ON_STACK = 131_072;

const [I8, I16, F32] = [0x78, 0x77, 0x7d];
const FIELD_BYTES: Record<number, number> = { [I8]: 1, [I16]: 2, [I32]: 4, [F32]: 4, [V128]: 16 };
const WORD_BYTES = 8;

/** Takes what `skipType` returns. A place for an exception costs as much as the exception that it may keep alive. */
export function fieldBytes(type: number): number {
  return type === EXNREF ? WORD_BYTES + EXCEPTION_BYTES : (FIELD_BYTES[type] ?? WORD_BYTES);
}
