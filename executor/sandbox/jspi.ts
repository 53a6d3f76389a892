// biome-ignore lint/suspicious/noExplicitAny: the signature of a wasm function is known only at run time
export type CoreFunction = (...values: any[]) => any;

interface Jspi {
  Suspending: new (wrapped: CoreFunction) => object;
  promising(wrapped: CoreFunction): (...values: unknown[]) => Promise<unknown>;
}

/** JavaScript Promise Integration: a guest that is entered through `promising` can wait in a `Suspending` import. */
export const jspi = WebAssembly as unknown as Jspi;
