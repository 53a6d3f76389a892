/** Writes out each `\p{…}` and `\P{…}` of a pattern, as the engine has no tables for them. */
export function expandProperties(source: string, flags: string, known: Record<string, [string, string]>): string {
  if (!/[uv]/.test(flags)) return source;
  const nests = flags.includes('v');
  let depth = 0;
  return source.replace(/\\([pP])\{([^}]*)\}|\\[\s\S]|[[\]]/g, (token, letter, name) => {
    if (token === '[') depth = nests ? depth + 1 : 1;
    if (token === ']') depth = Math.max(0, depth - 1);
    if (!letter) return token;
    if (!Object.hasOwn(known, name))
      throw new SyntaxError(
        `${token} is not available: it must be a property of single characters, written out in the source`,
      );
    const ranges = known[name][letter === 'p' ? 0 : 1];
    return depth > 0 && !nests ? ranges : `[${ranges}]`;
  });
}
