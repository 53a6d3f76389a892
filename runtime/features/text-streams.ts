import { utf8 } from '../bytes.ts';
import { defineClasses } from '../define.ts';

class TextEncoderStream {
  readonly encoding = 'utf-8';
  readonly readable: ReadableStream;
  readonly writable: WritableStream;

  constructor() {
    // A chunk may end between the two halves of a character.
    let half = '';
    ({ readable: this.readable, writable: this.writable } = new TransformStream({
      transform(chunk, controller): void {
        const text = `${half}${chunk}`;
        half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
        if (text !== half) controller.enqueue(utf8(half ? text.slice(0, -1) : text));
      },
      flush(controller): void {
        if (half) controller.enqueue(utf8(half));
      },
    }));
  }
}

class TextDecoderStream {
  readonly encoding: string;
  readonly readable: ReadableStream;
  readonly writable: WritableStream;

  constructor(label?: string, options?: TextDecoderOptions) {
    const decoder = new TextDecoder(label ?? 'utf-8', options ?? {});
    const give = (text: string, controller: TransformStreamDefaultController): void => {
      if (text) controller.enqueue(text);
    };
    this.encoding = decoder.encoding;
    ({ readable: this.readable, writable: this.writable } = new TransformStream({
      transform: (chunk, controller) => give(decoder.decode(chunk, { stream: true }), controller),
      flush: (controller) => give(decoder.decode(), controller),
    }));
  }
}

defineClasses(globalThis, { TextEncoderStream, TextDecoderStream });
