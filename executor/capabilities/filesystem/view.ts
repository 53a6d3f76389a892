export interface ViewFile {
  /** The SHA-256 of its content, in hex. */
  hash: string;
  size: number;
}

/** What a guest sees at `/`. Paths are absolute and normal, with no slash at the end but for the root. */
export interface FileView {
  file(path: string): ViewFile | undefined;
  /** The names in a folder, or undefined if there is no such folder. */
  list(path: string): string[] | undefined;
  /** The range lies within the file. */
  read(file: ViewFile, offset: number, length: number): Uint8Array | Promise<Uint8Array>;
}

/** Builds a view from a flat list of files; folders are what their paths imply. */
export function viewOf(files: ReadonlyMap<string, ViewFile>, read: FileView['read']): FileView {
  let folders: Map<string, string[]> | undefined;
  const index = (): Map<string, string[]> => {
    const found = new Map<string, string[]>([['/', []]]);
    const add = (path: string): void => {
      const cut = path.lastIndexOf('/');
      const parent = path.slice(0, cut) || '/';
      if (!found.has(parent)) {
        found.set(parent, []);
        add(parent);
      }
      found.get(parent)?.push(path.slice(cut + 1));
    };
    for (const path of files.keys()) add(path);
    return found;
  };
  return {
    file: (path) => files.get(path),
    list(path) {
      folders ??= index();
      return folders.get(path);
    },
    read,
  };
}

export function provideFiles() {
  return ({ files }: { files: FileView }): FileView => files;
}
