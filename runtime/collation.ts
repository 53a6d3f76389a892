/** Printable ASCII in the order of Unicode's root collation, which English uses. Case only breaks ties. */
const ORDER = ' _-,;:!?.\'"()[]{}@*/\\&#%`^+<=>|~$0123456789abcdefghijklmnopqrstuvwxyz';
const PRINTABLE = /^[ -~]*$/;

/** As `localeCompare` in the default locale, or nothing if a text is not printable ASCII. */
export function compareAscii(first: string, second: string): number | undefined {
  if (!PRINTABLE.test(first) || !PRINTABLE.test(second)) return undefined;
  const [a, b] = [first.toLowerCase(), second.toLowerCase()];
  if (a === b) return first === second ? 0 : first > second ? -1 : 1;
  let at = 0;
  while (a[at] === b[at]) at++;
  // The end of a text is not found, and so comes first.
  return Math.sign(ORDER.indexOf(a[at] ?? '\0') - ORDER.indexOf(b[at] ?? '\0'));
}
