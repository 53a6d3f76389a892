import { asText, fromByteString } from '../../bus/headers.ts';

/** The path and the query of a request's target, which has one character per byte. */
export function splitTarget(bytes: string): [path: string, query: string | undefined] {
  const target = asText(fromByteString(bytes));
  const mark = target.indexOf('?');
  return mark < 0 ? [target, undefined] : [target.slice(0, mark), target.slice(mark + 1)];
}
