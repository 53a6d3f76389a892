/** The slower ways that a process has had to take. `maki status` shows them, and the supervisor logs each once. */
export class Fallbacks {
  readonly #all = new Set<string>();
  readonly #onNew: (text: string) => void;

  constructor(onNew: (text: string) => void) {
    this.#onNew = onNew;
  }

  get all(): string[] {
    return [...this.#all];
  }

  /** `text` begins with the part that is slower, and says why. */
  note(text: string): void {
    if (this.#all.has(text)) return;
    this.#all.add(text);
    this.#onNew(text);
  }
}
