// Turns a bundle into the body of a function, and mends what the engine cannot run. Every line keeps its number.
import { UserError } from '../../config/errors.ts';
import { expandProperties } from '../../runtime/property-escapes.ts';
import { propertiesIn } from './properties.ts';

/** A node of the ESTree, whose fields depend on its type. */
// biome-ignore lint/suspicious/noExplicitAny: see above
type Syntax = any;
type Edit = [start: number, end: number, text: string];

const nameOf = (node: Syntax): string => JSON.stringify(node.name ?? node.value);

function importEdit({ source, specifiers, start, end }: Syntax): Edit {
  const named = specifiers.filter(({ type }: Syntax) => type !== 'ImportNamespaceSpecifier');
  const importedOf = ({ imported }: Syntax): string => (imported ? nameOf(imported) : '"default"');
  const members = `__maki.offered.importInterface(${nameOf(source)}, [${named.map(importedOf)}])`;
  const declarations = specifiers.map(
    (it: Syntax) => `const ${it.local.name} = ${members}${named.includes(it) ? `[${importedOf(it)}]` : ''};`,
  );
  return [start, end, declarations.join(' ')];
}

function patternEdit({ regex: { pattern, flags }, start, end }: Syntax): Edit {
  try {
    return [start, end, `/${expandProperties(pattern, flags, propertiesIn(pattern))}/${flags}`];
  } catch (error) {
    // The pattern may lie in code that never runs.
    return [start, end, `(() => { throw new SyntaxError(${JSON.stringify((error as Error).message)}); })()`];
  }
}

const around = ({ start, end }: Syntax, name: string): Edit[] => [
  [start, start, ` __maki.offered.${name}((`],
  [end, end, '))'],
];

function innerEdits(root: Syntax, keepsContext: boolean): Edit[] {
  const edits: Edit[] = [];
  for (const left = [root]; left.length > 0; ) {
    const node = left.pop();
    if (node.regex && /\\p\{/i.test(node.regex.pattern)) edits.push(patternEdit(node));
    if (node.type === 'ImportExpression')
      edits.push([node.start, node.start + 'import'.length, '__maki.offered.importAbsent']);
    if (keepsContext && node.type === 'AwaitExpression') edits.push(...around(node.argument, 'keep'));
    if (keepsContext && node.type === 'ForOfStatement' && node.await) edits.push(...around(node.right, 'keepInLoop'));
    for (const child of Object.values(node)) if (typeof child === 'object' && child !== null) left.push(child);
  }
  return edits;
}

/** The body sets `__maki.exports` at its end, if the bundle is a program. */
export async function toFunctionBody(
  code: string,
  options: { isProgram: boolean; keepsContext: boolean },
): Promise<string> {
  const { parseAst } = await import('rolldown/parseAst');
  const tree: Syntax = parseAst(code);
  const edits = options.keepsContext || /\\p\{|\bimport\(/i.test(code) ? innerEdits(tree, options.keepsContext) : [];
  const exported: string[] = [];
  if (code.startsWith('#!')) edits.push([0, 2, '//']);
  for (const node of tree.body) {
    if (node.type === 'ImportDeclaration') edits.push(importEdit(node));
    else if (node.type === 'ExportNamedDeclaration' && !node.source && !node.declaration) {
      exported.push(...node.specifiers.map((it: Syntax) => `${nameOf(it.exported)}: ${it.local.name}`));
      edits.push([node.start, node.end, '']);
    } else if (node.type.startsWith('Export'))
      throw new UserError(
        `cannot bundle "${code.slice(node.start, node.end).slice(0, 80)}". Import the names, then export them.`,
      );
  }
  let [body, at] = ['', 0];
  for (const [start, end, text] of edits.sort((a, b) => a[0] - b[0] || a[1] - b[1])) {
    body += code.slice(at, start) + text + code.slice(start, end).replace(/[^\n]/g, '');
    at = end;
  }
  return `${body}${code.slice(at)}${options.isProgram ? `\n;__maki.exports = { ${exported} };` : ''}`;
}
