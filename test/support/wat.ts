import { componentEmbed, componentNew, parse } from '@bytecodealliance/jco-transpile/wasm-tools';
import { witWithWorld } from '../../config/wit.ts';

export const HANDLER_EXPORT = 'export makiatto:http/handler@0.1.0;';

/**
 * A handler's core module. `code` runs for each request, with the request's body at `$body` and `$length`. It answers
 * with `$status` and the `$size` bytes at `$out`, which start as 200 and the request's body.
 */
export function handlerModule({ code = '', imports = '', items = '', pages = 1 } = {}) {
  return `(module ${imports}
    (memory (export "memory") ${pages})
    (global $left (mut i32) (i32.const 0))
    (global $heap (mut i32) (i32.const 16384))
    (func (export "cabi_realloc") (param i32 i32 i32) (param $bytes i32) (result i32) (local $at i32)
      (local.set $at (global.get $heap))
      (global.set $heap (i32.and (i32.add (i32.add (local.get $at) (local.get $bytes)) (i32.const 7)) (i32.const -8)))
      (block $room (loop $more
        (br_if $room (i32.le_u (global.get $heap) (i32.shl (memory.size) (i32.const 16))))
        (if (i32.lt_s (memory.grow (i32.const 1)) (i32.const 0)) (then unreachable))
        (br $more)))
      (local.get $at))
    (func (export "makiatto:http/handler@0.1.0#handle-request")
      (param i32 i32 f64 f64 i32 i32 i32 i32 i32 i32 i32 i32 i32) (param $body i32) (param $length i32) (result i32)
      (local $status i32) (local $out i32) (local $size i32) (local $i i32)
      (local.set $status (i32.const 200)) (local.set $out (local.get $body)) (local.set $size (local.get $length))
      ${code}
      (i32.store16 (i32.const 0) (local.get $status))
      (i32.store8 (i32.const 12) (i32.const 1))
      (i32.store (i32.const 16) (local.get $out))
      (i32.store (i32.const 20) (local.get $size))
      (i32.const 0))
    ${items})`;
}

export async function componentOf(wat, world) {
  const binary = await parse(wat);
  return Buffer.from(
    await componentNew(await componentEmbed({ binary, witSource: witWithWorld(world), world: 'guest' }), []),
  );
}

/** `uses` are the world's imports, in WIT. */
export const watHandler = ({ uses = '', ...parts } = {}) =>
  componentOf(handlerModule(parts), `${uses}\n${HANDLER_EXPORT}`);

/** The parts that let a handler call `$after`, `$block` and `$drop`. */
export const CLOCK = {
  uses: 'import wasi:clocks/monotonic-clock@0.2.12;',
  imports: `(import "wasi:clocks/monotonic-clock@0.2.12" "subscribe-duration" (func $after (param i64) (result i32)))
    (import "wasi:io/poll@0.2.12" "[method]pollable.block" (func $block (param i32)))
    (import "wasi:io/poll@0.2.12" "[resource-drop]pollable" (func $drop (param i32)))`,
};

/** Code that answers with the value of an i32 expression, as four bytes. */
export const answerWith = (expression) =>
  `(i32.store (i32.const 64) ${expression}) (local.set $out (i32.const 64)) (local.set $size (i32.const 4))`;

/** The parts that let a handler call `$fromList`, `$clone` and `$dropFields`. */
export const FIELDS = {
  uses: 'import wasi:http/types@0.2.12;',
  imports: `(import "wasi:http/types@0.2.12" "[static]fields.from-list" (func $fromList (param i32 i32 i32)))
    (import "wasi:http/types@0.2.12" "[method]fields.clone" (func $clone (param i32) (result i32)))
    (import "wasi:http/types@0.2.12" "[resource-drop]fields" (func $dropFields (param i32)))`,
};

/** Code for a handler with `FIELDS` and four pages. It leaves one field of 120,000 bytes in `$i`. */
export const LARGE_FIELDS = `(memory.fill (i32.const 65536) (i32.const 97) (i32.const 120000))
  (v128.store (i32.const 96) (v128.const i32x4 65536 1 65536 120000))
  (call $fromList (i32.const 96) (i32.const 1) (i32.const 112)) (local.set $i (i32.load (i32.const 116)))`;

/** The parts that give a handler a resource of its own, with `$new` and `$dropThing`. It then needs jco's glue. */
export const THINGS = {
  uses: 'export things: interface { resource thing; }',
  imports: `(import "[export]things" "[resource-new]thing" (func $new (param i32) (result i32)))
    (import "[export]things" "[resource-drop]thing" (func $dropThing (param i32)))`,
};

/** Code that runs `code` that many times. */
export const times = (count, code) => `(global.set $left (i32.const ${count}))
  (loop ${code} (global.set $left (i32.sub (global.get $left) (i32.const 1))) (br_if 0 (global.get $left)))`;

/** A handler that computes for `rounds`, with no look at any clock. */
export const busyHandler = (rounds) =>
  watHandler({
    code:
      times(
        rounds,
        '(local.set $i (i32.rotl (i32.mul (i32.add (local.get $i) (i32.const 7)) (i32.const 31)) (i32.const 5)))',
      ) + answerWith('(local.get $i)'),
  });
