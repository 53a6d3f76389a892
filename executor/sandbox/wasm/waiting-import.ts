import { type CoreFunction, jspi } from '../jspi.ts';
import { FUNC_TYPE, I32, KIND, NO_RESULT, OP, SECTION } from './opcodes.ts';
import { MODULE_HEADER, name, section, unsigned, Writer } from './writer.ts';

const TYPE_CODES = { i32: I32, i64: 0x7e, f32: 0x7d, f64: 0x7c };
type NumberType = keyof typeof TYPE_CODES;

const modules = new Map<string, WebAssembly.Module>();

/** Calls `attempt`. If that has raised the flag, lowers it and returns what `wait` gives instead. */
function assemble(parameters: NumberType[], results: NumberType[]): WebAssembly.Module {
  const vector = (types: NumberType[]): number[] => [
    ...unsigned(types.length),
    ...types.map((type) => TYPE_CODES[type]),
  ];
  const code = [
    [0], // no locals
    parameters.flatMap((_, index) => [OP.localGet, index]),
    [OP.call, 0, OP.globalGet, 0, OP.if, NO_RESULT],
    [OP.i32Const, 0, OP.globalSet, 0, OP.call, 1, OP.return, OP.end, OP.end],
  ].flat();
  const imports = ['attempt', 'wait'].map((field, type) => [...name('host'), ...name(field), KIND.function, type]);
  const bytes = new Writer()
    .write(MODULE_HEADER)
    .write(
      section(
        SECTION.type,
        [parameters, []].map((given) => [FUNC_TYPE, ...vector(given), ...vector(results)]),
      ),
    )
    .write(section(SECTION.import, imports))
    .write(section(SECTION.function, [[0]]))
    .write(section(SECTION.global, [[I32, 1, OP.i32Const, 0, OP.end]]))
    .write(
      section(SECTION.export, [
        [...name('run'), KIND.function, 2],
        [...name('waits'), KIND.global, 0],
      ]),
    )
    .write(section(SECTION.code, [[...unsigned(code.length), ...code]]));
  return new WebAssembly.Module(bytes.view());
}

/**
 * An import that suspends the guest only when `run` returns a promise. A plain `Suspending` import suspends at every
 * call, though most blocking calls find their stream ready.
 */
export function waitingImport(parameters: NumberType[], results: NumberType[], run: CoreFunction): CoreFunction {
  const key = `${parameters} ${results}`;
  if (!modules.has(key)) modules.set(key, assemble(parameters, results));
  let pending: unknown;
  const attempt = (...values: unknown[]): unknown => {
    const outcome = run(...values);
    if (!(outcome instanceof Promise)) return outcome;
    pending = outcome;
    (exports.waits as WebAssembly.Global).value = 1;
    return results[0] === 'i64' ? 0n : 0;
  };
  const host = { attempt, wait: new jspi.Suspending(() => pending) as CoreFunction };
  const { exports } = new WebAssembly.Instance(modules.get(key) as WebAssembly.Module, { host });
  return exports.run as CoreFunction;
}
