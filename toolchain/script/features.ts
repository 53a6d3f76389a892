/** A module of `runtime/`, and the words in a program that call for it. */
interface Feature {
  module: string;
  sign: RegExp;
  /** An interface without which it is of no use. */
  needs?: string;
}

const FEATURES: Feature[] = [
  { module: 'forms/index', sign: /\b([fF]ormData|[bB]lob|File)\b/ },
  { module: 'features/assets', sign: /\bASSETS\b/ },
  {
    module: 'features/crypto',
    sign: /\b(importKey|generateKey|CryptoKey|subtle\.timingSafeEqual)\b/,
    needs: 'maki:web/crypto@0.1.0',
  },
  {
    module: 'features/intl',
    sign: /\b(has)?Intl\b|\btoLocale(Date|Time)?String\b|\btoLocale(Lower|Upper)Case\((?!\))|\blocaleCompare\b|(?<!path|posix)\.normalize\b/,
    needs: 'maki:web/intl@0.1.0',
  },
  { module: 'features/text-streams', sign: /\bText(En|De)coderStream\b/ },
  { module: 'features/message-channel', sign: /\bMessage(Channel|Event|Port)\b/ },
  { module: 'features/url-pattern', sign: /\bURLPattern\b/ },
  { module: 'features/caches', sign: /\bcaches\b/ },
  { module: 'features/patterns', sign: /\\\\[pP]\{|raw`[^`]*\\[pP]\{/ },
  { module: 'features/async-context', sign: /\bAsyncLocalStorage\b/ },
  { module: 'events/triggers', sign: /\b(scheduled|queue)\b/ },
  { module: 'events/sockets', sign: /\b(webSocket(Open|Message|Close)|SOCKETS)\b/, needs: 'maki:events/sockets@0.1.0' },
  // The global function, and no method or field of that name.
  { module: 'features/brotli', sign: /(?<![\w$.#"'`])fetch\b(?!\s*[:=]|\([^()]*\) \{)|\b(globalThis|self)\.fetch\b/ },
];

/** Only what a program names goes into its component. */
export function featuresFor(program: string, mayImport: (name: string) => boolean): string[] {
  return FEATURES.filter(({ sign, needs }) => sign.test(program) && (!needs || mayImport(needs))).map(
    ({ module }) => module,
  );
}
