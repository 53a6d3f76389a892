import picomatch from 'picomatch';

/** Tests paths from a domain's root, which have a leading `/`. A glob with no `/` matches in every folder. */
export function compileGlob(glob: string): (path: string) => boolean {
  const matches = picomatch(glob.replace(/^\.?\//, ''), { dot: true, basename: !glob.includes('/') });
  return (path) => matches(path.slice(1));
}
