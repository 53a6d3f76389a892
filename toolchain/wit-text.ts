const NAME = '%?[a-z][a-z\\d-]*';
const VERSION = '@\\d+\\.\\d+\\.\\d+(?:[-+][\\w+-]+(?:\\.[\\w+-]+)*)?';
const DECLARATION = new RegExp(`\\bpackage\\s+(${NAME}:${NAME}(?:${VERSION})?)\\s*[;{]`, 'g');
const REFERENCE = new RegExp(`\\b(?:use|import|export|include)\\s+(${NAME}:${NAME})/%?[\\w-]+(${VERSION})?`, 'g');

const withoutComments = (text: string): string => text.replace(/\/\/.*|\/\*[\s\S]*?(?:\*\/|$)/g, ' ');

/** The packages that a WIT text defines, such as `acme:mail@1.0.0`. */
export function declaredPackages(text: string): string[] {
  return [...withoutComments(text).matchAll(DECLARATION)].map(([, id]) => id.replaceAll('%', ''));
}

/** The packages that it uses. */
export function referencedPackages(text: string): string[] {
  const found = [...withoutComments(text).matchAll(REFERENCE)];
  return [...new Set(found.map(([, name, version = '']) => name.replaceAll('%', '') + version))];
}
