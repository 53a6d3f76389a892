/** A project as `maki init` found it. Paths are relative to its folder. */
export interface Outline {
  /** What it was taken from, for the user. */
  found: string;
  hosts?: string[];
  /** Without it, an empty `public` is made. */
  folder?: string;
  spa?: boolean;
  main?: string;
  env?: Record<string, string>;
  bindings?: Record<string, string>;
  /** The keys of each trigger, but for `function`. */
  triggers?: Record<string, string | number>[];
  /** What could not be carried over. */
  notes?: string[];
}

/** TOML's strings are JSON's, but for this one character. */
const quoted = (text: string): string => JSON.stringify(text).replaceAll('\x7f', '\\u007f');

function tableLine(name: string, values: Record<string, string> = {}): string[] {
  const pairs = Object.entries(values).map(
    ([key, value]) => `${/^[\w-]+$/.test(key) ? key : quoted(key)} = ${quoted(value)}`,
  );
  return pairs.length > 0 ? [`${name} = { ${pairs.join(', ')} }`] : [];
}

export function toToml({ hosts = [], folder = 'public', spa, main, env, bindings, triggers = [] }: Outline): string {
  const [name = 'example.com', ...aliases] = hosts;
  const lines = ['[[domain]]', `name = ${quoted(name)}`];
  if (aliases.length > 0) lines.push(`aliases = [${aliases.map(quoted).join(', ')}]`);
  lines.push(`path = ${quoted(folder)}`);
  if (spa) lines.push('spa = true');
  if (main) {
    lines.push('', '[[domain.functions]]', 'path = "app.wasm"', 'route = "/*"', `main = ${quoted(main)}`);
    lines.push(...tableLine('env', env), ...tableLine('bindings', bindings));
    for (const trigger of triggers) {
      lines.push('', '[[domain.triggers]]', 'function = "app.wasm"');
      lines.push(...Object.entries(trigger).map(([key, it]) => `${key} = ${typeof it === 'string' ? quoted(it) : it}`));
    }
  }
  return `${lines.join('\n')}\n`;
}
