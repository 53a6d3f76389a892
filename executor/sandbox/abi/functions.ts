import type { FunctionType } from '../component/types.ts';
import { asFailure, GuestError } from '../failure.ts';
import type { Host, HostFunction } from '../host.ts';
import type { EntryPoint } from '../instance.ts';
import { type CoreFunction, jspi } from '../jspi.ts';
import { waitingImport } from '../wasm/waiting-import.ts';
import type { Codec, CoreType, CoreValue, Guest } from './codec.ts';
import { compile } from './compile.ts';

const MAX_FLAT_PARAMETERS = 16;

export interface Signature {
  parameters: Codec;
  result: Codec | undefined;
  returnsResult: boolean;
}

export function compileSignature({ parameters, result }: FunctionType, host: Host): Signature {
  return {
    parameters: compile({ kind: 'tuple', items: parameters }, host),
    result: result ? compile(result, host) : undefined,
    returnsResult: typeof result === 'object' && result?.kind === 'result',
  };
}

function loadChecked(codec: Codec, guest: Guest, pointer: CoreValue): unknown {
  const at = (pointer as number) >>> 0;
  guest.check(at, codec.size, codec.align);
  return codec.load(guest, at);
}

/** Spreads only a long list of values, as that is slow. */
function callHost({ run, isMethod }: HostFunction, call: unknown, given: unknown[]): unknown {
  if (given.length > 2) return isMethod ? run(...given) : run(call, ...given);
  if (given.length === 2) return isMethod ? run(given[0], given[1]) : run(call, given[0], given[1]);
  if (given.length === 1) return isMethod ? run(given[0]) : run(call, given[0]);
  return run(call);
}

/** Makes a core import out of a host function. */
export function lowerFunction(target: HostFunction, signature: Signature, guest: Guest): unknown {
  const { parameters, result, returnsResult } = signature;
  const { instance } = guest;
  const spilled = parameters.flat.length > MAX_FLAT_PARAMETERS;

  const answer = (values: CoreValue[], value: unknown): CoreValue | undefined => {
    if (!result) return undefined;
    if (result.flat.length === 1) {
      const out: CoreValue[] = [];
      result.lower(guest, out, value);
      return out[0];
    }
    const at = (values[values.length - 1] as number) >>> 0;
    guest.check(at, result.size, result.align);
    result.store(guest, at, value);
    return undefined;
  };
  const succeed = (values: CoreValue[], val: unknown): CoreValue | undefined =>
    answer(values, returnsResult ? { tag: 'ok', val } : val);
  const fail = (values: CoreValue[], thrown: unknown): CoreValue | undefined => {
    if (!(thrown instanceof GuestError)) throw instance.failInHost(thrown);
    try {
      return answer(values, { tag: 'err', val: thrown.payload });
    } catch (error) {
      throw instance.failInHost(error);
    }
  };

  const run = (...values: CoreValue[]): unknown => {
    try {
      const call = instance.enterHost(target);
      guest.beginLifting();
      const given = (
        spilled ? loadChecked(parameters, guest, values[0]) : parameters.lift(guest, values, 0)
      ) as unknown[];
      const value = callHost(target, call, given);
      if (!(value instanceof Promise)) return succeed(values, value);
      return call
        .wait(value)
        .then((late) => succeed(values, late))
        .catch((thrown) => fail(values, thrown));
    } catch (thrown) {
      return fail(values, thrown);
    }
  };
  if (!target.blocking) return run;
  const given: CoreType[] = spilled ? ['i32'] : parameters.flat;
  const returned = result?.flat ?? [];
  return returned.length > 1 ? waitingImport([...given, 'i32'], [], run) : waitingImport(given, returned, run);
}

/** Makes the entry out of a core export. Its post-return function is never called: a rewind frees all. */
export function liftFunction(core: CoreFunction, { parameters, result }: Signature, guest: Guest): EntryPoint {
  const enter = jspi.promising(core);
  const { instance } = guest;
  const failed = (thrown: unknown): void => instance.call.end(asFailure(thrown));
  const returned = (value: unknown): void => {
    let lifted: unknown;
    try {
      guest.beginLifting();
      if (result?.flat.length === 1) lifted = result.lift(guest, [value as CoreValue], 0);
      else if (result) lifted = loadChecked(result, guest, value as CoreValue);
    } catch (thrown) {
      failed(thrown);
      return;
    }
    instance.call.end(undefined, lifted);
  };
  return (_call, values) => {
    try {
      const flat: CoreValue[] = [];
      if (parameters.flat.length <= MAX_FLAT_PARAMETERS) parameters.lower(guest, flat, values);
      else {
        flat.push(guest.allocate(parameters.size, parameters.align));
        parameters.store(guest, flat[0] as number, values);
      }
      enter(...flat).then(returned, failed);
    } catch (thrown) {
      failed(thrown);
    }
  };
}
