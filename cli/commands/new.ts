import { type Language, scaffold } from '../../toolchain/scaffold.ts';

export async function create(folder: string, flags: { lang: Language; kind: 'handler' | 'transform' }): Promise<void> {
  await scaffold(folder, flags.lang, flags.kind);
  console.log(`Made a ${flags.kind} in ${folder}. Go there, and run "maki dev".`);
}
