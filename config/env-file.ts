export interface EnvFile {
  values: Map<string, string>;
  /** They never quote the line, which may hold a secret. */
  problems: { line: number; message: string }[];
}

const ASSIGNMENT = /[ \t]*(?:export[ \t]+)?([A-Za-z_][\w.-]*)[ \t]*=([ \t]*)/y;
const QUOTED: Record<string, RegExp> = { '"': /"((?:[^"\\]|\\[\s\S])*)"/y, "'": /'([^']*)'/y };
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/**
 * Reads `NAME=value` lines. Nothing is expanded. A `#` starts a comment only at the start of a line or after a space.
 * A value in quotes may span lines; double quotes also take backslash escapes.
 */
export function parseEnvFile(text: string): EnvFile {
  const file: EnvFile = { values: new Map(), problems: [] };
  const lineEnd = (at: number): number => (text.includes('\n', at) ? text.indexOf('\n', at) : text.length);
  const isBlank = (at: number): boolean => /^\s*(#|$)/.test(text.slice(at, lineEnd(at)));

  for (let at = 0; at < text.length; at = lineEnd(at) + 1) {
    const start = at;
    const report = (message: string): void => {
      file.problems.push({ line: text.slice(0, start).split('\n').length, message });
    };
    if (isBlank(at)) continue;
    const [assignment, name, gap] = matchAt(ASSIGNMENT, text, at) ?? [];
    if (!assignment) {
      report('this line is not NAME=value. Put a value that spans lines in quotes.');
      continue;
    }
    at += assignment.length;
    const quote = text[at];
    const quoted = QUOTED[quote] && matchAt(QUOTED[quote], text, at);
    if (quoted && isBlank(at + quoted[0].length)) {
      const unescaped = (): string => quoted[1].replace(/\\([\s\S])/g, (whole, letter) => ESCAPES[letter] ?? whole);
      file.values.set(name, quote === '"' ? unescaped() : quoted[1]);
      at += quoted[0].length;
    } else if (QUOTED[quote] && (!quoted || quoted[0].includes('\n'))) {
      report(`the value of ${name} opens a ${quote} that does not close at the end of a line.`);
    } else file.values.set(name, (gap + text.slice(at, lineEnd(at))).split(/[ \t]#/)[0].trim());
  }
  return file;
}
