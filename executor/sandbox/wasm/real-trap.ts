import { FUNC_TYPE, OP, SECTION } from './opcodes.ts';
import { MODULE_HEADER, section, Writer } from './writer.ts';

function provoke(): unknown {
  const bytes = new Writer()
    .write(MODULE_HEADER)
    .write(section(SECTION.type, [[FUNC_TYPE, 0, 0]]))
    .write(section(SECTION.function, [[0]]))
    .write([SECTION.start, 1, 0])
    .write(section(SECTION.code, [[3, 0, OP.unreachable, OP.end]]));
  try {
    return new WebAssembly.Instance(new WebAssembly.Module(bytes.view()));
  } catch (trap) {
    return trap;
  }
}

/** The error of a trap that really happened. A guest can catch anything else that the host throws, but not this. */
export const REAL_TRAP: unknown = provoke();
