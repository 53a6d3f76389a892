import { messageOf } from '../../../config/errors.ts';
import { Additions } from './additions.ts';
import { type Layout, readLayout } from './layout.ts';
import { FuelMeter } from './meter.ts';
import { SECTION } from './opcodes.ts';
import { InvalidWasm, Reader, readSections } from './reader.ts';
import { type Bytes, MODULE_HEADER, name, unsigned, Writer } from './writer.ts';

const SECTION_ORDER = [1, 2, 3, 4, 5, 13, 6, 7, 9, 12, 10, 11];
const UNLIKELY = [0];

function validate(bytes: Uint8Array<ArrayBuffer>): void {
  if (WebAssembly.validate(bytes)) return;
  try {
    new WebAssembly.Module(bytes);
  } catch (error) {
    throw new InvalidWasm(`holds a core module that is not valid here: ${messageOf(error)}`);
  }
}

/**
 * Also returns a custom section that marks each check's branch as unlikely. Without it, the compiler keeps a loop's
 * values on the stack for the sake of a call that hardly ever happens.
 */
function meterCode(section: Uint8Array, layout: Layout, meter: FuelMeter): { code: Uint8Array; hints: Uint8Array } {
  const reader = new Reader(section);
  const count = reader.u32();
  const out = new Writer(Math.ceil(section.length * 1.2)).write(unsigned(count));
  const hints = new Writer().write(name('metadata.code.branch_hint')).write(unsigned(count));
  const body = new Writer();
  for (let index = layout.functionCount - count; index < layout.functionCount; index++) {
    body.length = 0;
    const branches = meter.rewrite(reader.take(reader.u32()), body);
    out.sized(body.view());
    hints.write(unsigned(index)).write(unsigned(branches.length));
    for (const offset of branches) hints.write(unsigned(offset)).sized(UNLIKELY);
  }
  return { code: out.view(), hints: hints.view() };
}

function append(section: Uint8Array, entries: Bytes[]): Uint8Array {
  const reader = new Reader(section);
  const out = new Writer(section.length + 1024).write(unsigned(reader.u32() + entries.length)).write(reader.rest());
  for (const entry of entries) out.write(entry);
  return out.view();
}

/**
 * Makes a core module meterable and rewindable; `hooks.ts` describes what it then exports. The start function
 * becomes an export, because it must not run before the hooks are in place.
 */
export function rewrite(original: Uint8Array): { bytes: Uint8Array<ArrayBuffer>; layout: Layout } {
  // Only a module that is valid as it stands is sure to name none of what we append.
  validate(original as Uint8Array<ArrayBuffer>);
  const sections = readSections(original);
  const layout = readLayout(sections);
  const added = new Additions(layout);
  const entries = added.entries();
  const out = new Writer(Math.ceil(original.length * 1.2) + 1024).write(MODULE_HEADER);
  for (const id of SECTION_ORDER) {
    let body = sections.find((section) => section.id === id)?.body;
    if (body && id === SECTION.code) {
      const { code, hints } = meterCode(body, layout, new FuelMeter(layout, added));
      out.write([SECTION.custom]).sized(hints);
      body = code;
    }
    const extra = entries.get(id);
    if (extra) body = append(body ?? Uint8Array.of(0), extra);
    if (body) out.write([id]).sized(body);
  }
  // Function names make a trap's stack readable. Other custom sections hold offsets that no longer fit.
  const names = sections.find(({ id, body }) => id === SECTION.custom && new Reader(body).name() === 'name');
  if (names) out.write([SECTION.custom]).sized(names.body);
  const bytes = out.view().slice();
  validate(bytes);
  return { bytes, layout };
}
