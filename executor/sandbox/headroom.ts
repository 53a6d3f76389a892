/** Arguments are passed on the stack. These take 64 KB, which is also enough for V8 to compile a function. */
const ARGUMENTS: undefined[] = Array.from({ length: 8_192 });

/**
 * Throws if the stack is nearly full. A guest that the host has called shares the host's stack, and could otherwise
 * make it overflow halfway through the host's bookkeeping.
 */
export function needHeadroom(): void {
  Reflect.apply(Function.prototype, undefined, ARGUMENTS);
}
